"""`smpc sweep`: one study for each value of a scenario's parameter."""

import argparse
import json
import sys
from typing import Any

from experiments.commands import print_json, scenario_of
from experiments.commands._study import add_study_arguments, exit_status, study_options


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "sweep",
        help="repeat a study over the values of one parameter",
        description="Run one study for each value, all on the same noise, and tabulate and plot "
        "cost against empirical risk.",
    )
    add_study_arguments(parser)
    parser.add_argument(
        "--vary",
        metavar="KEY=A,B",
        type=_variation,
        required=True,
        help="a dotted key of the scenario and its values, such as constraints.wall.risk=0.01,0.1; "
        "or window=4,8",
    )
    parser.add_argument("--plot", metavar="METRIC", help="plot this metric in place of the cost")
    return parser


def _variation(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.rpartition("=")
    if not key or not values:
        raise argparse.ArgumentTypeError(f"must look like KEY=A,B; got {text!r}")
    try:
        return key, json.loads(f"[{values}]")
    except ValueError:
        return key, [_scalar(word.strip()) for word in values.split(",")]


def _scalar(word: str) -> Any:
    """Reads what JSON does not: a bare word, or a number such as .05."""
    for number in (int, float):
        try:
            return number(word)
        except ValueError:
            continue
    return word


def run(args: argparse.Namespace) -> int:
    from experiments import run_sweep

    scenario = scenario_of(args)
    with study_options(args, f"{scenario.problem.name}-sweep") as options:
        sweep = run_sweep(scenario, *args.vary, plot=args.plot, **options)
    if args.json:
        print_json(sweep.summary())
    else:
        print(sweep, end="\n\n", flush=True)
    print(f"Saved in {sweep.folder}. The plot is sweep.png there.", file=sys.stderr)
    return exit_status(args, [study for study in sweep.studies if study])
