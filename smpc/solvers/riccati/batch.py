"""Solve a batch of instances. Each method gets the trials that the quicker ones have failed:
Newton's, the compiled interior-point method, and the one in NumPy.
"""

from typing import TYPE_CHECKING

import numpy as np

from smpc.errors import InputError
from smpc.solvers.capacity import suits_lanes
from smpc.solvers.riccati.cold.ray import refutes
from smpc.solvers.riccati.cold.solver import solve_from_nothing
from smpc.solvers.riccati.multipliers import Multipliers, remove_barrier
from smpc.standard.program import Answers, Instances, Program, Status, empty_answers, pick, put

if TYPE_CHECKING:
    from smpc.solvers.riccati.warm.kernels import Kernels


def solve_riccati(
    program: Program, kernels: "Kernels", instances: Instances, multipliers: Multipliers
) -> Answers:
    """The multipliers of the solved instances are replaced by their optimal ones."""
    answers = empty_answers(program, len(instances.mean))
    last = Multipliers(*(np.empty(part.shape) for part in multipliers))
    if not kernels.solve(instances, multipliers, answers, last):
        return answers
    failed = (answers.status == Status.FAILED) & np.isfinite(instances.mean).all(axis=1)
    if suits_lanes(program):
        # The kernels pass over a trial that has no state.
        again = instances._replace(mean=np.where(failed[:, None], instances.mean, np.nan))
        kernels.solve(again, multipliers, answers, last, interior=True)
        solved = failed & (answers.status == Status.SOLVED)
        optimal = pick(multipliers, solved)
        remove_barrier(program, instances.z[solved], pick(answers.policies, solved), optimal)
        put(multipliers, solved, optimal)
        failed &= answers.status == Status.FAILED
    for i in np.flatnonzero(failed).tolist():
        try:
            law = kernels.law(i)
        except InputError:  # Its own dynamics overflow.
            continue
        if refutes(law, pick(instances, i), pick(last, i)):
            answers.status[i] = Status.INFEASIBLE
            continue
        answer, optimal = solve_from_nothing(law, pick(instances, [i]))
        answers.status[i] = answer.status[0]
        answers.iterations[i] += answer.iterations[0]
        if answer.status[0] == Status.SOLVED:
            put(answers.policies, [i], answer.policies)
            put(multipliers, [i], optimal)
    return answers
