"""Narrow an infeasible problem down to the requirements that conflict."""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smpc.constraints import ChanceConstraint
from smpc.diagnosis.search import infeasible, solvable
from smpc.problem import Problem
from smpc.tightening import planned_risk

TERMINAL = {"terminal_mean": "the terminal mean", "terminal_cov": "the terminal covariance bound"}


class Requirement(NamedTuple):
    """One row of a constraint at some steps, or, without steps, a key of `TERMINAL`."""

    name: str
    row: int = 0
    steps: tuple[int, ...] = ()


Conflict = list[Requirement]
Test = Callable[[Conflict], bool]


def requirements(problem: Problem) -> Conflict:
    """Everything that `problem` demands."""
    rows = problem.halfspaces
    return [Requirement(key) for key in TERMINAL if getattr(problem, key) is not None] + [
        Requirement(entry.name, row, tuple(rows.step[named & (rows.row == row)].tolist()))
        for entry in problem.constraints
        for named in [rows.name == entry.name]
        for row in range(entry.a.shape[-2])
    ]


def only(problem: Problem, kept: Conflict) -> Problem:
    """`problem` with no requirements but `kept`."""
    rows, n = problem.halfspaces, problem.model.n_states
    constraints = []
    for i, part in enumerate(part for part in kept if part.steps):
        own = rows[_where(problem, part)]
        on, a = ("input", own.a[:, n:]) if own.on_input[0] else ("state", own.a[:, :n])
        constraints.append(
            ChanceConstraint(
                str(i),
                a[:, None],
                own.b[:, None],
                risk=own.risk[:, None],
                on=on,
                steps=part.steps,
                tightening=str(own.tightening[0]),
            )
        )
    dropped = {key: None for key in TERMINAL if Requirement(key) not in kept}
    return problem.replace(constraints=constraints, **dropped)


def without(parts: Conflict, removed: Conflict) -> Conflict:
    """`parts` less the rows of `removed`, at all their steps."""
    gone = {(part.name, part.row, bool(part.steps)) for part in removed}
    return [part for part in parts if (part.name, part.row, bool(part.steps)) not in gone]


def yielding(conflict: Conflict) -> Conflict:
    """What to give up so that `conflict` is gone: its rows, or else the terminal bound."""
    return [part for part in conflict if part.steps] or conflict[-1:]


def find_conflicts(problem: Problem) -> list[Conflict]:
    """Conflicts of the infeasible `problem`, until nothing is wrong with what they leave."""

    def likely(parts: Conflict) -> bool:
        return not solvable(only(problem, parts), "riccati")

    def certain(parts: Conflict) -> bool:
        return infeasible(only(problem, parts))

    conflicts: list[Conflict] = []
    left = requirements(problem)
    while not conflicts or (left and certain(left)):
        conflict = _narrow(left, likely)
        conflicts.append(conflict if certain(conflict) else _narrow(left, certain))
        left = without(left, yielding(conflicts[-1]))
    return conflicts


def _narrow(parts: Conflict, conflicting: Test) -> Conflict:
    """Drop whole requirements while the rest conflict, then each one's last and first steps."""
    size = len(parts)
    while size > 1:
        size = (size + 1) // 2
        for block in [parts[i : i + size] for i in range(0, len(parts), size)]:
            if (rest := without(parts, block)) and conflicting(rest):
                parts = rest
    for i in range(len(parts)):
        parts = _shorten(parts, i, conflicting)
    return parts


def _shorten(parts: Conflict, i: int, conflicting: Test) -> Conflict:
    def keep(steps: tuple[int, ...]) -> Conflict:
        return [*parts[:i], parts[i]._replace(steps=steps), *parts[i + 1 :]]

    steps = parts[i].steps
    count = 1 + bisect_left(range(1, len(steps)), True, key=lambda c: conflicting(keep(steps[:c])))
    steps = steps[:count]
    count = 1 + bisect_left(range(1, len(steps)), True, key=lambda c: conflicting(keep(steps[-c:])))
    return keep(steps[-count:])


def describe(problem: Problem, conflict: Conflict) -> str:
    """`conflict` as a sentence."""
    *others, last = (_label(problem, part) for part in conflict)
    if others:
        return f"{', '.join(others)} and {last} cannot hold together."
    if conflict == [Requirement("terminal_cov")]:
        return f"{last} is below what any policy reaches{_noise_floor(problem)}."
    row, n = problem.halfspaces[_where(problem, conflict[0])], problem.model.n_states
    if conflict[0].steps != (0,) or row.on_input[0]:
        return f"no policy meets {last}."
    a = row.a[0, :n]
    slack, sigma = row.b - a @ problem.initial_mean, np.sqrt(np.abs(a @ problem.initial_cov @ a))
    risk = planned_risk(slack, np.array([sigma]), row.resolution, row.tightening)[0]
    return (
        f"{last} has a risk of {risk:.3g} under the initial distribution, "
        f"and its limit is {row.risk[0]:.3g}."
    )


def _noise_floor(problem: Problem) -> str:
    """Name a state whose variance the last step's noise alone puts over the bound."""
    assert problem.terminal_cov is not None
    floor, bound = (problem.model.D[-1] ** 2).sum(axis=1), np.diag(problem.terminal_cov)
    if not (floor > bound).any():
        return ""
    i = np.argmax(floor > bound)
    return (
        f": the last step's noise alone gives `{problem.model.state_names[i]}` "
        f"a variance of {floor[i]:.3g}, and the bound is {bound[i]:.3g}"
    )


def _where(problem: Problem, part: Requirement) -> np.ndarray:
    rows = problem.halfspaces
    return (rows.name == part.name) & (rows.row == part.row) & np.isin(rows.step, part.steps)


def _label(problem: Problem, part: Requirement) -> str:
    if not part.steps:
        return TERMINAL[part.name]
    where = _where(problem, part)
    row = problem.halfspaces.label(int(np.argmax(where))).rpartition(" at step")[0]
    first, last = part.steps[0], part.steps[-1]
    steps = f"step {first}" if first == last else f"steps {first} to {last}"
    return f"{row}{_as_side(problem, where)} at {steps}"


def _as_side(problem: Problem, where: np.ndarray) -> str:
    """The side of a box as its author wrote it, such as " (speed ≥ 0)". Otherwise nothing."""
    rows = problem.halfspaces[where]
    a, b = rows.a[0], rows.b[0]
    if np.count_nonzero(a) > 1 or (rows.a != a).any() or (rows.b != b).any():
        return ""
    i = np.flatnonzero(a)[0]
    name = (problem.model.state_names + problem.model.input_names)[i]
    return f" ({name} {'≤' if a[i] > 0 else '≥'} {b / a[i] + 0.0:g})"
