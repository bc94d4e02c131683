"""What soft and hard limits change in a study, in words."""

from typing import NamedTuple

import numpy as np

from experiments.findings import Findings
from experiments.tables.grid import probability, runs_of
from smpc import Plan, Problem
from smpc.linalg import Indices, Mask
from smpc.lowering.to_plan import given_way


class Concession(NamedTuple):
    """One row of a soft constraint, and its entries of `halfspaces` that a plan misses."""

    title: str
    steps: str
    entries: Indices


def gave_way(problem: Problem, plan: Plan | None) -> Mask:
    """The soft half-spaces that `plan` misses."""
    # A plan of the mean alone never tried them, and a user's may be of another problem.
    if plan is None or plan.status != "optimal" or len(plan.risks) != len(problem.halfspaces):
        return np.zeros(len(problem.halfspaces), bool)
    return given_way(problem, plan)


def concessions(problem: Problem, plan: Plan | None) -> list[Concession]:
    rows, missed, found = problem.halfspaces, gave_way(problem, plan), []
    for name, row in dict.fromkeys(zip(rows.name[missed], rows.row[missed], strict=True)):
        own = np.flatnonzero(missed & (rows.name == name) & (rows.row == row))
        titles = dict.fromkeys(rows.says(j) for j in own.tolist())
        title = f"`{name}` ({next(iter(titles))}{' at first' * (len(titles) > 1)})"
        found.append(Concession(title, runs_of(rows.step[own]), own))
    return found


def concession_sentence(problem: Problem, plan: Plan | None) -> str:
    """Ends a sentence that begins with the plan. It is empty if the plan holds every limit."""
    found = [f"{each.title} at {each.steps}" for each in concessions(problem, plan)]
    if plan is None or not found:
        return ""
    listed = "; ".join(found[:4]) + (f"; and {len(found) - 4} more" if len(found) > 4 else "")
    return f"gives way on {listed}, for a penalty of {plan.penalty:.4g}."


def soft_notes(study: Findings) -> list[str]:
    alike: dict[str, list[str]] = {}
    for name, result in study.results.items():
        if sentence := concession_sentence(study.problem, result.plan):
            alike.setdefault(sentence, []).append(f"`{name}`")
    return [
        f"The first plan of {', '.join(names)} already {sentence} The rates there are still "
        "judged against the stated risk, and costs leave the penalty out."
        for sentence, names in alike.items()
    ]


def hard_note(problem: Problem) -> list[str]:
    """What a hard limit does to the guarantees."""
    rows = problem.halfspaces
    if not rows.hard.any():
        return []
    names = ", ".join(f"`{name}`" for name in dict.fromkeys(rows.name[rows.hard]))
    note = f"Inputs are projected onto {names}, and a run leaves its plan when that happens."
    if (raised := rows.bound - rows.risk).any():
        j = int(raised.argmax())
        note += (
            " So a guarantee proves only the stated risk plus those of the hard limits before it: "
            f"up to {probability(rows.bound[j])} in place of {probability(rows.risk[j])}, "
            f"for {rows.label(j)}. Verdicts go by the stated risk."
        )
    if problem.terminal_mean is not None or problem.terminal_cov is not None:
        note += " The terminal targets are no longer guaranteed."
    return [note]


def excess_notes(study: Findings) -> list[str]:
    """For each guaranteed controller that exceeds a risk: whether hard limits account for that."""
    notes = []
    for name, result in study.results.items():
        if result.verdict != "exceeds" or result.caveats or study.mismatch:
            continue
        beyond = (result.constraints.low > result.constraints.bound).any()
        beyond |= any(rate.low > rate.bound for rate in (result.joint, result.joint_input))
        if not beyond:
            notes.append(
                f"`{name}` exceeds a stated risk, but not what its guarantee proves. Lower the "
                "risks of the hard limits, which brings the two together."
            )
    return notes
