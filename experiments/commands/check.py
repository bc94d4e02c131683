"""`smpc check`: is a scenario well formed, and is it feasible?"""

import argparse
from typing import Any

from experiments.commands import add_scenario, add_solver, scenario_of


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser("check", help="validate a scenario, and say if it is feasible")
    add_scenario(parser)
    add_solver(parser)
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments.scenario import solving
    from experiments.tables.grid import paragraph
    from experiments.tables.limits import concession_sentence
    from experiments.tables.plans import problem_lines
    from plants import mismatch
    from smpc import solve

    scenario = scenario_of(args)
    problem, model = scenario.problem, scenario.problem.model
    print(f"{args.scenario} is valid.", *problem_lines(problem), sep="\n")
    dt = f"dt is {model.dt:g}" if model.dt else "the model has no dt"
    for at, step in scenario.table_steps.items():
        print(f"  table        {at} has {step}; {dt}")
    if "true_plant" in scenario.document:
        found = mismatch(scenario.plant, model)
        print("  true plant  ", f"It has {found.law}.", *found.sentences)
    print(end="", flush=True)
    with solving(problem, args.diagnose):
        plan = solve(problem, solver=args.solver)
    print(f"It is feasible, with an expected cost of {plan.cost:.9g}.")
    if soft := concession_sentence(problem, plan):
        print(paragraph(f"The plan {soft}"))
    return 0
