"""The subcommands of `smpc`, and the arguments that they share.

Each module has `add_parser(subparsers)`, which returns its parser, and `run(args)`, which returns
the exit status. Heavy imports belong inside `run`, so that `smpc --help` answers at once.
"""

import argparse
import contextlib
import json
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.scenario import Scenario


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML or JSON file, or a name from `smpc list`"
    )
    parser.add_argument(
        "--model", metavar="FILE.py:NAME", help="the dynamics, for a scenario without matrices"
    )


def scenario_of(args: argparse.Namespace) -> "Scenario":
    from experiments.scenario import load_scenario

    # Whatever a user's file prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        return load_scenario(args.scenario, model=args.model)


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
