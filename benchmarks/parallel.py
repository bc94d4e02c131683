"""Whole studies: two workers against one, and memory against the number of trials."""

import json

from benchmarks.measure import at_least, at_most, in_new_process

STUDY = """
import json, tempfile, time
from experiments import run_study
with tempfile.TemporaryDirectory() as folder:
    start = time.perf_counter()
    study = run_study(
        "vehicle", controllers=["shrinking"], trials={}, jobs={}, progress=False, out=folder
    )
    seconds, summary = time.perf_counter() - start, study.summary()
del summary["controllers"]["shrinking"]["seconds"]
print(json.dumps([seconds, summary]))
"""


def _study(trials: int, jobs: int) -> tuple[float, dict, float]:
    printed, megabytes = in_new_process(STUDY.format(trials, jobs))
    seconds, summary = json.loads(printed)
    print(f"  {trials:,} trials, {jobs} job(s): {seconds:.1f} s, {megabytes:.0f} MB", flush=True)
    return seconds, summary, megabytes


def run() -> list[bool]:
    """shrinking on vehicle, from the first solve to the written report; memory is the parent's"""
    *_, small = _study(50_000, 1)
    serial, expected, large = _study(500_000, 1)
    parallel, summary, _ = _study(500_000, 2)
    return [
        at_least("two workers, times faster", serial / parallel, 1.7),
        at_most("summaries that differ", int(summary != expected), 0),
        at_most("peak memory for ten times the trials", large / small, 1.2),
    ]
