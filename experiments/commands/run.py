"""`smpc run`: a closed-loop Monte Carlo study."""

import argparse
import sys
from typing import Any

from experiments.commands import print_json, scenario_of
from experiments.commands._study import add_study_arguments, exit_status, study_options


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "run",
        help="compare controllers in a closed-loop Monte Carlo study",
        description="Simulate each controller on the same noise, and judge its violation rates "
        "against their bounds. The same command with the same --out resumes or extends a study.",
    )
    add_study_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments import run_study

    scenario = scenario_of(args)
    with study_options(args, scenario.problem.name) as options:
        study = run_study(scenario, **options)
    if args.json:
        print_json(study.summary())
    else:
        print(study, end="\n\n", flush=True)
    print(f"Saved in {study.folder}. Open report.html there.", file=sys.stderr)
    return exit_status(args, [study])
