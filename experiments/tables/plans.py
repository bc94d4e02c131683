"""One plan as text for a terminal, and as named arrays."""

from typing import Any

from experiments.tables.grid import grid
from smpc import Plan, Problem
from smpc.estimation import kalman_filter


def plan_table(problem: Problem, plan: Plan) -> str:
    return "\n\n".join(
        filter(None, (part(problem, plan) for part in (_outcome, _risks, _terminal)))
    )


def plan_record(problem: Problem, plan: Plan) -> dict[str, Any]:
    """All that another program needs to apply the plan."""
    rows, model = problem.halfspaces, problem.model
    record = {
        key: getattr(plan, key) for key in ("status", "solver", "cost", "seconds", "fallback")
    }
    for key in ("means", "covariances", "feedforward", "gains", "input_covariances"):
        record[key] = getattr(plan, key)
    record |= {"state_names": model.state_names, "input_names": model.input_names}
    if kalman := kalman_filter(model, problem.initial_cov):
        record["filter_gains"] = kalman.gains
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


def _outcome(problem: Problem, plan: Plan) -> str:
    text = f"{problem.name}: {plan.status}, expected cost {plan.cost:.9g}\n"
    text += f"solved by {plan.solver} in {plan.seconds:.2g} s"
    return text + (f" ({plan.fallback})" if plan.fallback else "")


def _risks(problem: Problem, plan: Plan) -> str:
    rows, used = problem.halfspaces, plan.risks / plan.budgets
    table = [["constraint", "tightest at", "planned risk", "limit", "active"]]
    for entry in problem.constraints:
        own = (rows.name == entry.name).nonzero()[0]
        j = own[used[own].round(3).argmax()]
        place = f"step {rows.step[j]}" + (f", row {rows.row[j]}" if rows.row[own].any() else "")
        active = f"{(used[own] > 0.999).sum()} of {len(own)}"
        table.append([entry.name, place, f"{plan.risks[j]:.3g}", f"{plan.budgets[j]:.3g}", active])
    return grid("Planned risks", table[0], table[1:]) if problem.constraints else ""


def _terminal(problem: Problem, plan: Plan) -> str:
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
