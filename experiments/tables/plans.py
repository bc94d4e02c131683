"""A problem and its plan, as text for a terminal and as named arrays."""

from typing import Any

import numpy as np

from experiments.tables.grid import grid, paragraph, printable, probability, runs_of
from experiments.tables.limits import concession_sentence, gave_way, hard_note
from experiments.tables.routes import collision_note, describe_obstacle, search_sentences
from experiments.tables.signals import describe_row, lowered_along, target, unknown_names
from smpc import Model, NonlinearModel, Plan, Problem
from smpc.models.uncertain import as_stated
from smpc.problem.statement import entries_of

_SCALARS = ("status", "solver", "cost", "penalty", "seconds", "fallback")
_SEARCH = ("gap", "solves", "linearizations")
_ARRAYS = ("means", "covariances", "feedforward", "gains", "input_covariances")


def problem_lines(problem: Problem) -> list[str]:
    """How a problem was understood, a line for each part that it has."""
    model, rows, goal = problem.model, problem.halfspaces, target(problem)
    states, unknown = np.array(model.state_names), unknown_names(problem)
    disturbances = model.disturbance.names if model.disturbance else ()
    parts = {
        "model": "nonlinear" * isinstance(as_stated(model), NonlinearModel),
        "states": ", ".join(states),
        "inputs": ", ".join(model.input_names),
        "outputs": ", ".join(model.outputs.names if model.outputs else ()),
        "horizon": f"{model.horizon}" + (f" steps of {model.dt:g}" if model.dt else ""),
        "delay": delay_in_words(model),
        "disturbance": ", ".join(
            f"{d} ({'estimated' if d in unknown else 'known'})" for d in disturbances
        ),
        "fitted": _fitted(model),
        "parameters": ", ".join(
            f"{name} = {p.mean:g}" + f" ± {p.std:.3g}" * bool(p.std)
            for name, p in model.parameters.items()
        ),
        "feedback": "the state" if model.C is None else "an estimate from the sensor",
        "final mean": ", ".join(
            f"{s} = {x:g}" for s, x in zip(states, goal.mean, strict=True) if np.isfinite(x)
        ),
        "final cov": ", ".join(states[np.isfinite(goal.cov.diagonal())]),
    }
    lines = [(title, text) for title, text in parts.items() if text]
    for on in ("state", "input"):
        own = rows.name[rows.on_input == (on == "input")]
        if names := [entry.name for entry in entries_of(problem) if entry.name in own]:
            bound = rows.boole_bound(on)
            lines.append((f"{on} risk", f"at most {bound:.3g} a run, over {', '.join(names)}"))
            lines += [("", _constraint(problem, name)) for name in names]
    if not (model.D.any() or unknown):
        lines.append(("noise", "none: the plant has neither D nor W, or they are zero"))
    return [f"  {title:<12} {printable(text)}" for title, text in lines]


def delay_in_words(model: Model) -> str:
    """Such as "2 steps", or "2 and 0 steps" for each input's own. Empty without one."""
    delays = np.atleast_1d(model.delay)
    listed = " and ".join(", ".join(map(str, delays)).rsplit(", ", 1))
    return f"{listed} step{'s' * (delays.tolist() != [1])}" if delays.any() else ""


def _constraint(problem: Problem, name: str) -> str:
    own = problem.halfspaces[problem.halfspaces.name == name]
    if (i := own.shape[0]) >= 0:
        return describe_obstacle(problem, problem.obstacles[i], own.shapes[i])
    first = own[own.step == own.step[0]]
    said = [first.says(j) for j in range(min(len(first), 4))] + ["…"] * (len(first) > 4)
    moves = any(
        np.ptp(part[own.row == r], axis=0).any()
        for r in first.row
        for part in (own.a, own.b, own.center)
    )
    firmness = describe_row(own, 0)["firmness"]
    when = f"{firmness}, " * (firmness != "chance") + runs_of(np.unique(own.step))
    return f"{name}: {', '.join(said)}{' at first' * moves} ({when})"


def _fitted(model: Model) -> str:
    if not (found := model.disturbance) or found.bias is None:
        return ""
    figures = zip(
        found.names, found.bias, found.decay, np.diag(found.W), np.diag(found.cov), strict=True
    )
    return "; ".join(
        "{}: mean {:.4g}, decay {:.3g}, W {:.4g}, cov {:.4g}".format(*each) for each in figures
    )


def plan_table(problem: Problem, plan: Plan) -> str:
    parts = (part(problem, plan) for part in (_outcome, _risks, _terminal, _notes))
    return "\n\n".join(filter(None, parts))


def plan_record(problem: Problem, plan: Plan) -> dict[str, Any]:
    """All that another program needs to apply the plan."""
    model, missed = problem.model, gave_way(problem, plan)
    long = lowered_along(problem, plan).long
    record = {key: getattr(plan, key) for key in _SCALARS + _SEARCH + _ARRAYS}
    record |= {"dt": model.dt, "state_names": model.state_names, "input_names": model.input_names}
    if plan.hidden_names:
        record |= {
            key: getattr(plan, key) for key in ("hidden_names", "hidden_means", "hidden_gains")
        }
        record |= {f"augmented_{key}": getattr(long.model, key) for key in "ABc"}
    if long.kalman:
        record |= {"filter_gains": long.kalman.gains, "filter_C": long.kalman.C}
    record["constraints"] = [
        describe_row(problem.halfspaces, j)
        | {
            "risk": float(plan.risks[j]),
            "bound": float(plan.budgets[j]),
            "gave_way": bool(missed[j]),
        }
        for j in range(len(missed))
    ]
    return record


def _outcome(problem: Problem, plan: Plan) -> str:
    text = f"{printable(problem.name)}: {plan.status}, expected cost {plan.cost:.9g}"
    text += f", and a penalty of {plan.penalty:.9g}" * bool(gave_way(problem, plan).any())
    text += f"\nsolved by {plan.solver} in {plan.seconds:.2g} s"
    return text + (f" ({plan.fallback})" if plan.fallback else "")


def _risks(problem: Problem, plan: Plan) -> str:
    rows, used, table = problem.halfspaces, plan.risks / plan.budgets, []
    # An input without spread can sit on its limit at no risk.
    slack = rows.b - rows.values(plan.means, plan.feedforward)
    used = np.maximum(used, slack < 100 * rows.resolution)
    for entry in entries_of(problem):
        own = (rows.name == entry.name).nonzero()[0]
        j = own[used[own].round(3).argmax()]
        active = f"{(used[own] > 0.999).sum()} of {len(own)}"
        risks = map(probability, (plan.risks[j], plan.budgets[j]))
        table.append([entry.name, f"step {rows.step[j]}", *risks, active, rows.says(j)])
    header = ["constraint", "tightest at", "planned risk", "limit", "active", "tightest row"]
    return grid("Planned risks", header, table) if table else ""


def _terminal(problem: Problem, plan: Plan) -> str:
    # Rounding leaves a mean such as 1e-16 where the target is 0.
    final = plan.means[-1] * (abs(plan.means[-1]) > 1e-9 * abs(plan.means).max(0))
    goal = target(problem)
    columns = np.column_stack(
        [final, goal.mean, plan.covariances[-1].diagonal(), goal.cov.diagonal()]
    )
    table = [
        [name, *("" if np.isnan(value) else f"{value + 0.0:.4g}" for value in values)]
        for name, values in zip(problem.model.state_names, columns, strict=True)
    ]
    return grid(
        "The final state", ["state", "final mean", "target", "final variance", "bound"], table
    )


def _notes(problem: Problem, plan: Plan) -> str:
    soft = concession_sentence(problem, plan)
    notes = [f"The plan {soft}"] * bool(soft) + hard_note(problem)
    notes += search_sentences(plan) + collision_note(problem)
    return "\n".join(paragraph(note, "- ") for note in notes)
