"""`smpc compare`: stored studies side by side."""

import argparse
from typing import Any

from experiments.commands import print_json


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "compare",
        help="set stored studies side by side",
        description="Compare each study's rates and costs with those of the first, trial by trial "
        "where they met the same noise.",
    )
    parser.add_argument("first", metavar="DIR", help="the study that the others are set against")
    parser.add_argument("others", metavar="DIR", nargs="+", help="folders that `smpc run` wrote")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the tables")
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments.study import read_study
    from experiments.tables.comparison import Comparison
    from smpc import InputError

    studies = {args.first: (first := read_study(args.first))}
    for folder in args.others:
        if folder in studies:
            raise InputError(folder, "is given twice")
        studies[folder] = read_study(folder, first.confidence)
    comparison = Comparison(studies)
    if args.json:
        print_json(comparison.summary())
    else:
        print(comparison)
    return 0
