"""`smpc solve`: one plan, from the initial distribution."""

import argparse
from typing import TYPE_CHECKING, Any

from experiments.commands import add_scenario, add_solver, print_json

if TYPE_CHECKING:
    from smpc import Plan, Problem


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser("solve", help="solve a scenario once, and show the plan")
    add_scenario(parser)
    add_solver(parser)
    parser.add_argument("--json", action="store_true", help="print the whole plan as JSON")
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments.scenario import load_scenario, solving
    from smpc import solve

    problem = load_scenario(args.scenario).problem
    with solving(problem):
        plan = solve(problem, solver=args.solver)
    if args.json:
        print_json(_record(problem, plan))
    else:
        sections = (part(problem, plan) for part in (_outcome, _risks, _terminal))
        print("\n\n".join(filter(None, sections)))
    return 0


def _record(problem: "Problem", plan: "Plan") -> dict[str, Any]:
    rows = problem.halfspaces
    record = {
        key: getattr(plan, key) for key in ("status", "solver", "cost", "seconds", "fallback")
    }
    for key in ("means", "covariances", "feedforward", "gains"):
        record[key] = getattr(plan, key).tolist()
    record["constraints"] = [
        {
            "name": str(rows.name[j]),
            "on": "input" if rows.on_input[j] else "state",
            "row": int(rows.row[j]),
            "step": int(rows.step[j]),
            "risk": float(plan.risks[j]),
            "bound": float(plan.budgets[j]),
        }
        for j in range(len(rows))
    ]
    return record


def _outcome(problem: "Problem", plan: "Plan") -> str:
    text = f"{problem.name}: {plan.status}, expected cost {plan.cost:.9g}\n"
    text += f"solved by {plan.solver} in {plan.seconds:.2g} s"
    return text + (f" ({plan.fallback})" if plan.fallback else "")


def _risks(problem: "Problem", plan: "Plan") -> str:
    from experiments.tables.grid import grid

    rows, used = problem.halfspaces, plan.risks / plan.budgets
    table = [["constraint", "tightest at", "planned risk", "limit", "active"]]
    for entry in problem.constraints:
        own = (rows.name == entry.name).nonzero()[0]
        j = own[used[own].round(3).argmax()]
        place = f"step {rows.step[j]}" + (f", row {rows.row[j]}" if rows.row[own].any() else "")
        active = f"{(used[own] > 0.999).sum()} of {len(own)}"
        table.append([entry.name, place, f"{plan.risks[j]:.3g}", f"{plan.budgets[j]:.3g}", active])
    return grid("Planned risks", table[0], table[1:]) if problem.constraints else ""


def _terminal(problem: "Problem", plan: "Plan") -> str:
    from experiments.tables.grid import grid

    # Rounding leaves a mean such as 1e-16 where the target is 0.
    final = plan.means[-1] * (abs(plan.means[-1]) > 1e-9 * abs(plan.means).max(0))
    columns = {
        "final mean": final,
        "target": problem.terminal_mean,
        "final variance": plan.covariances[-1].diagonal(),
        "bound": None if problem.terminal_cov is None else problem.terminal_cov.diagonal(),
    }
    shown = {title: values for title, values in columns.items() if values is not None}
    table = [["state", *shown]]
    for i, name in enumerate(problem.model.state_names):
        table.append([name, *(f"{values[i] + 0.0:.4g}" for values in shown.values())])
    return grid("The final state", table[0], table[1:])
