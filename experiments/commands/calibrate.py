"""`smpc calibrate`: the margins at which a closed loop just meets a joint risk."""

import argparse
import contextlib
import sys
from typing import Any

from experiments.commands import print_json, scenario_of
from experiments.commands._study import add_trial_arguments, given_options


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "calibrate",
        help="find the risks at which a controller just meets a joint risk on the true plant",
        description="Scale the margins of the state constraints until the closed loop's joint "
        "violation rate just meets the target, and validate that on fresh trials.",
    )
    add = parser.add_argument
    add("--controller", metavar="NAME", required=True, help="a built-in name or FILE.py:NAME")
    add(
        "--target",
        metavar="P",
        type=float,
        required=True,
        help="the chance of any violation in a run",
    )
    add("--write", metavar="FILE", help="save the scenario with those risks, as .toml or .json")
    add_trial_arguments(parser, "for each try (default: enough for a thousand violations)")
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments.calibration import calibrate
    from experiments.scenario import solving
    from experiments.scenario.writing import new_scenario_path

    path = args.write and new_scenario_path(args.write)
    scenario, options = scenario_of(args), given_options(args)
    search = options.pop("diagnose")
    with contextlib.redirect_stdout(sys.stderr), solving(scenario.problem, search):
        found = calibrate(scenario, args.controller, args.target, **options)
    if args.json:
        print_json(found.summary())
    else:
        print(found, flush=True)
    if path:
        print(f"Wrote {found.write(path)}.", file=sys.stderr)
    return 0
