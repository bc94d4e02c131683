"""Whole commands, with nothing compiled yet and then with the cache that that left."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.measure import at_most

# Each command, and how many times as long it may take with an empty cache.
COMMANDS = {"solve vehicle": 2, "check vehicle": 2, "run vehicle --trials 1000": 4}


def _seconds(command: str, cache: str) -> float:
    code = "import sys; from experiments.cli import main; sys.exit(main())"
    paths = {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(Path(__file__).parents[1])}
    with tempfile.TemporaryDirectory() as folder:
        arguments, start = [sys.executable, "-c", code, *command.split()], perf_counter()
        subprocess.run(
            arguments, cwd=folder, env=os.environ | paths, check=True, capture_output=True
        )
        return perf_counter() - start


def run() -> list[bool]:
    """a command with an empty cache, against the same with a full one"""
    met = []
    for command, most in COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache:
            empty, full = _seconds(command, cache), _seconds(command, cache)
        met.append(at_most(f"smpc {command}: {empty:.1f} s over {full:.1f} s", empty / full, most))
    return met
