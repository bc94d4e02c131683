"""Solve a batch of instances: all by the warm method, and those that it fails by the cold one."""

from typing import TYPE_CHECKING

import numpy as np

from smpc.errors import InputError
from smpc.solvers.riccati.cold.ray import refutes
from smpc.solvers.riccati.cold.solver import solve_from_nothing
from smpc.solvers.riccati.multipliers import Multipliers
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
