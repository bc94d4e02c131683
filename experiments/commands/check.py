"""`smpc check`: is a scenario well formed, and is it feasible?"""

import argparse
from typing import Any

from experiments.commands import add_scenario, add_solver


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser("check", help="validate a scenario, and say if it is feasible")
    add_scenario(parser)
    add_solver(parser)
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments.scenario import load_scenario, solving
    from plants import mismatch
    from smpc import solve

    scenario = load_scenario(args.scenario)
    problem, model = scenario.problem, scenario.problem.model
    print(f"{args.scenario} is valid.")
    print(f"  states       {', '.join(model.state_names)}")
    print(f"  inputs       {', '.join(model.input_names)}")
    print(f"  horizon      {model.horizon}")
    print(f"  feedback     {'the state' if model.C is None else 'an estimate from the sensor'}")
    for on in ("state", "input"):
        if names := [entry.name for entry in problem.constraints if entry.on == on]:
            bound = problem.halfspaces.boole_bound(on)
            print(f"  {on} risk   at most {bound:.3g} a run, over {', '.join(names)}")
    if not model.D.any():
        print("  noise        none: the plant has neither D nor W, or they are zero")
    if "true_plant" in scenario.document:
        found = mismatch(scenario.plant, model)
        print("  true plant  ", f"It has {found.law}.", *found.sentences)
    print(end="", flush=True)
    with solving(problem):
        plan = solve(problem, solver=args.solver)
    print(f"It is feasible, with an expected cost of {plan.cost:.9g}.")
    return 0
