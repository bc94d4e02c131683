"""Re-solve a batch in which each trial has its own dynamics."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from smpc.linalg import Array, Mask
from smpc.solvers.riccati.batch import solve_riccati
from smpc.solvers.riccati.multipliers import Multipliers
from smpc.solvers.select import hand_over
from smpc.standard.program import (
    Answers,
    Dynamics,
    Instances,
    Policies,
    Program,
    empty_answers,
    pick,
    put,
)

if TYPE_CHECKING:
    from smpc.solvers.riccati.warm.kernels import OwnKernels

# Each trial has its own Z, so a batch is taken in parts that hold about this many numbers.
PART_NUMBERS = 8_000_000


class OwnModels:
    """Like a `Resolver`, for one step of one batch. A trial without finite dynamics fails."""

    def __init__(self, program: Program, dynamics: Dynamics, solver: str) -> None:
        self.program, self._dynamics, self._solver = program, dynamics, solver

    @property
    def reachable(self) -> Array:
        """For each trial, the part of a given vector by which its terminal mean can be moved."""
        return np.concatenate([kernels.factor() for _, kernels in self._parts()])

    def propagate(self, starts: Array, policies: Policies) -> None:
        for part, kernels in self._parts():
            kernels.propagate(starts[part], pick(policies, part))

    def solve(self, instances: Instances, multipliers: Multipliers) -> tuple[Answers, Mask]:
        finite = np.isfinite(instances.mean.sum(axis=1) + self._dynamics.c.sum(axis=(1, 2)))
        instances = instances._replace(mean=np.where(finite[:, None], instances.mean, np.nan))
        answers, convex = empty_answers(self.program, len(finite)), np.zeros(len(finite), bool)
        for part, kernels in self._parts():
            own, found = pick(instances, part), _part_of(answers, part)
            if self._solver in ("auto", "riccati"):
                kernels.factor()
                _put(found, solve_riccati(self.program, kernels, own, pick(multipliers, part)))
            convex[part] = hand_over(self._solver, kernels.law, own, found)
        return answers, convex

    def _parts(self) -> Iterator[tuple[slice, "OwnKernels"]]:
        from smpc.solvers.riccati.warm.kernels import OwnKernels

        N, n, m = self.program.B.shape
        size = max(1, PART_NUMBERS // (N * (m * len(self.program.rows.b) + (m + n) ** 2)))
        for first in range(0, len(self._dynamics.A), size):
            part = slice(first, first + size)
            yield part, OwnKernels(self.program, pick(self._dynamics, part))


def _part_of(answers: Answers, part: slice) -> Answers:
    return Answers(pick(answers.policies, part), answers.status[part], answers.iterations[part])


def _put(answers: Answers, found: Answers) -> None:
    put(answers.policies, ..., found.policies)
    answers.status[:], answers.iterations[:] = found.status, found.iterations
