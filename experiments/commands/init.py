"""`smpc init`: write a commented scenario to start from."""

import argparse
import shlex
from pathlib import Path
from typing import Any


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser("init", help="write a commented scenario file to start from")
    parser.add_argument(
        "file", metavar="FILE", nargs="?", default="scenario.toml", help="default: scenario.toml"
    )
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments.scenario import STARTER
    from smpc import InputError

    path = Path(args.file).expanduser()
    if path.is_dir():
        path /= "scenario.toml"
    elif not path.suffix:
        path = path.with_suffix(".toml")
    if path.suffix.lower() != ".toml":
        raise InputError(args.file, "must end in .toml, because the starter has comments")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(STARTER.read_bytes())
    except OSError as error:
        cause = "exists already; choose another name" if path.exists() else error.strerror
        raise InputError(str(path), str(cause)) from None
    quoted = shlex.quote(str(path))
    print(f"Wrote {path}. Put your plant in it, then:\n  smpc check {quoted}\n  smpc run {quoted}")
    return 0
