"""`smpc list`: the bundled scenarios."""

import argparse
from typing import Any

from experiments.commands import print_json


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser("list", help="list the bundled scenarios")
    parser.add_argument("--json", action="store_true", help="print them as JSON")
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments.scenario import BUNDLED, load_scenario

    rows = []
    for name in BUNDLED:
        scenario = load_scenario(name)
        horizon, states, inputs = scenario.problem.model.B.shape
        sizes = {"states": states, "inputs": inputs, "horizon": horizon}
        rows.append({"name": name, **sizes, "description": scenario.document["description"]})
    if args.json:
        print_json(rows)
        return 0
    line = "{name:<17}  {states:>6}  {inputs:>6}  {horizon:>7}  {description}"
    for row in [{key: key for key in rows[0]}, *rows]:
        print(line.format_map(row))
    return 0
