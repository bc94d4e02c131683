"""Narrow an infeasible problem down to the requirements that conflict."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from smpc.lowering.lowered import lower
from smpc.lowering.to_plan import row_risks
from smpc.planning.diagnosis.search import (
    TERMINAL,
    Conflict,
    Probe,
    Requirement,
    requirements,
    without,
)
from smpc.problem.statement import Problem, bounded_states
from smpc.standard.program import empty_answers
from smpc.standard.propagation import propagate


def yielding(conflict: Conflict) -> Conflict:
    """What to give up so that `conflict` is gone: its rows, or else the terminal bound."""
    return [part for part in conflict if part.steps] or conflict[-1:]


def find_conflicts(probe: Probe) -> Iterator[Conflict]:
    """Conflicts of an infeasible problem, until nothing is wrong with what they leave."""
    left = requirements(probe.problem)
    while True:
        yield (conflict := _narrow(left, probe))
        left = without(left, yielding(conflict))
        if not left or not probe.conflicting(left):
            return


def _narrow(parts: Conflict, probe: Probe) -> Conflict:
    """Drop whole requirements while the rest conflict, then each one's last and first steps."""
    size = len(parts)
    while size > 1:
        size = (size + 1) // 2
        for block in [parts[i : i + size] for i in range(0, len(parts), size)]:
            if (rest := without(parts, block)) and probe.conflicting(rest):
                parts = rest
    for i in range(len(parts)):
        parts = _shorten(parts, i, probe)
    return parts


def _shorten(parts: Conflict, i: int, probe: Probe) -> Conflict:
    def keep(steps: tuple[int, ...]) -> Conflict:
        return [*parts[:i], parts[i]._replace(steps=steps), *parts[i + 1 :]]

    def least(steps: tuple[int, ...]) -> tuple[int, ...]:
        """The shortest beginning of `steps` that conflicts. Often that is all, so ask first."""

        def enough(count: int) -> bool:
            return probe.conflicting(keep(tuple(sorted(steps[:count]))))

        if len(steps) < 2 or not enough(len(steps) - 1):
            return steps
        return steps[: 1 + bisect_left(range(1, len(steps) - 1), True, key=enough)]

    return keep(least(least(parts[i].steps)[::-1])[::-1])


def describe(problem: Problem, conflict: Conflict) -> str:
    """`conflict` as a sentence."""
    *others, last = (_label(problem, part) for part in conflict)
    if others:
        return f"{', '.join(others)} and {last} cannot hold together."
    if conflict == [Requirement("terminal_cov")]:
        return f"{last} is below what any policy reaches{_noise_floor(problem)}."
    rows, j = problem.halfspaces, np.argmax(conflict[0].among(problem))
    if conflict[0].steps != (0,) or rows.decided[j] >= 0:
        return f"no policy meets {last}."
    lowered = lower(problem)
    policy = empty_answers(lowered.program, 1).policies
    propagate(lowered.program, lowered.instance.mean, policy)
    return (
        f"{last} has a risk of {row_risks(lowered, policy)[j]:.3g} under the initial distribution, "
        f"and its limit is {rows.risk[j]:.3g}."
    )


def _noise_floor(problem: Problem) -> str:
    """Name a state whose variance the last step's noise alone puts over the bound."""
    assert problem.terminal_cov is not None
    bounded = bounded_states(problem)
    floor, bound = (problem.model.D[-1, bounded] ** 2).sum(axis=1), np.diag(problem.terminal_cov)
    if not (floor > bound).any():
        return ""
    i = np.argmax(floor > bound)
    return (
        f": the last step's noise alone gives `{problem.model.state_names[bounded[i]]}` "
        f"a variance of {floor[i]:.3g}, and the bound is {bound[i]:.3g}"
    )


def _label(problem: Problem, part: Requirement) -> str:
    if not part.steps:
        return TERMINAL[part.name]
    first, last = part.steps[0], part.steps[-1]
    steps = f"step {first}" if first == last else f"steps {first} to {last}"
    return f"{problem.halfspaces.title(int(np.argmax(part.among(problem))))} at {steps}"
