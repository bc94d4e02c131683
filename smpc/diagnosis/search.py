"""Ask the solvers whether variants of a problem are feasible.

A diagnosis takes dozens of solves. So `riccati` guides each search, and `auto`, which is slow
but can also decide the hard cases, confirms where it ended.
"""

import dataclasses
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial

from smpc.errors import InfeasibleError, InputError, SmpcError, SolverError
from smpc.problem import Problem
from smpc.steering import solve


def solvable(problem: Problem, solver: str = "auto") -> bool:
    """Whether `solver` finds a verified plan."""
    return _failure(problem, solver) is None


def infeasible(problem: Problem) -> bool:
    """Whether the solvers show that no plan exists. Failing to find one is not enough."""
    return isinstance(_failure(problem, "auto"), InfeasibleError)


def least(values: Sequence[float], relaxed: Callable[[float], Problem]) -> float | None:
    """The first of the ascending `values` at which the `relaxed` problem is solvable."""

    def works(solver: str, value: float) -> bool:
        return solvable(relaxed(value), solver)

    first = len(values)
    for solver in ("riccati", "auto"):
        if first and works(solver, values[first - 1]):
            first = bisect_left(values, True, hi=first - 1, key=partial(works, solver))
    return values[first] if first < len(values) else None


def _failure(problem: Problem, solver: str) -> SmpcError | None:
    # Iterative allocation starts from the even split, so that decides feasibility.
    if any(entry.allocation != "even" for entry in problem.constraints):
        even = [dataclasses.replace(entry, allocation="even") for entry in problem.constraints]
        problem = problem.replace(constraints=even)
    try:
        solve(problem, solver=solver)
    except (InfeasibleError, InputError, SolverError) as error:
        return error
    return None
