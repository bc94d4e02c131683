"""The convex solvers by name. CVXPY takes a second to import, so it waits until it is needed."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Mask
from smpc.solvers.mean import MeanMap
from smpc.standard.program import Answers, Instances, Status, pick, put

if TYPE_CHECKING:
    from smpc.solvers.convex import ConvexSolver


def convex_solver(law: MeanMap, name: str) -> "ConvexSolver":
    """The `conic` or the `paper` solver for the program of `law`."""
    from smpc.solvers import conic, convex, paper

    return convex.ConvexSolver(law.program, law, {"conic": conic, "paper": paper}[name].formulate)


def hand_over(
    solver: str, law_of: Callable[[int], MeanMap], instances: Instances, answers: Answers
) -> Mask:
    """Give the trials whose `answers` have failed to a convex solver, if `solver` allows one.

    Returns those for which that was a fallback.
    """
    if solver == "riccati" or not np.count_nonzero(answers.status):
        return np.zeros(len(answers.status), bool)
    failed = (answers.status == Status.FAILED) & np.isfinite(instances.mean).all(axis=1)
    for i in np.flatnonzero(failed).tolist():
        try:
            convex = convex_solver(law_of(i), "conic" if solver == "auto" else solver)
        except InputError:  # Its own dynamics overflow.
            continue
        second = convex.solve(pick(instances, [i]))
        put(answers.policies, [i], second.policies)
        answers.status[i] = second.status[0]
        answers.iterations[i] += second.iterations[0]
    return failed & (solver == "auto")
