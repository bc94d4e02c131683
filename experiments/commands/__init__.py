"""The subcommands of `smpc`, and the arguments that they share.

Each module has `add_parser(subparsers)`, which returns its parser, and `run(args)`, which returns
the exit status. Heavy imports belong inside `run`, so that `smpc --help` answers at once.
"""

import argparse
import json
from typing import Any


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML or JSON file, or a name from `smpc list`"
    )


def add_solver(parser: argparse.ArgumentParser) -> None:
    """The flags of every command that solves."""
    parser.add_argument(
        "--solver",
        choices=("auto", "riccati", "conic", "paper"),
        default="auto",
        help="default: auto, which is riccati, and conic where that cannot certify its answer",
    )
    parser.add_argument(
        "--no-diagnosis",
        dest="diagnose",
        action="store_false",
        help="if the problem is infeasible, skip the search for the cause and for mends",
    )


def print_json(value: Any) -> None:
    """Write one strict JSON value to standard output."""
    print(json.dumps(value, allow_nan=False))
