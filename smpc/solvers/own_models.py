"""Re-solve a batch in which each trial has its own dynamics."""

from functools import cached_property

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array, Mask
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.cold.solver import solve_from_nothing
from smpc.solvers.riccati.multipliers import Multipliers
from smpc.solvers.select import convex_solver
from smpc.standard.program import (
    Answers,
    Dynamics,
    Instances,
    Policies,
    Program,
    Status,
    empty_answers,
    pick,
    put,
)
from smpc.standard.propagation import propagate


class OwnModels:
    """Like a `Resolver`, for one step of one batch. A trial without finite dynamics fails."""

    def __init__(self, program: Program, dynamics: Dynamics, solver: str) -> None:
        self.program, self._solver = program, solver
        self._programs = [
            program._replace(A=A, B=B, c=c) for A, B, c in zip(*dynamics, strict=True)
        ]

    @cached_property
    def _laws(self) -> list[MeanMap | None]:
        def law(program: Program) -> MeanMap | None:
            try:
                return MeanMap(program) if np.isfinite(program.c).all() else None
            except InputError:
                return None

        return list(map(law, self._programs))

    @property
    def reachable(self) -> Array:
        """For each trial, the part of a given vector by which its terminal mean can be moved."""
        none = np.zeros((len(self.program.target),) * 2)
        return np.array([law.reachable if law else none for law in self._laws])

    def propagate(self, starts: Array, policies: Policies) -> None:
        for i, program in enumerate(self._programs):
            propagate(program, starts[i : i + 1], pick(policies, slice(i, i + 1)))

    def solve(self, instances: Instances, multipliers: Multipliers) -> tuple[Answers, Mask]:
        answers = empty_answers(self.program, len(instances.mean))
        fallback = np.zeros(len(instances.mean), bool)
        for i, law in enumerate(self._laws):
            if law is None or not np.isfinite(instances.mean[i]).all():
                continue
            one, convex = pick(instances, [i]), self._solver in ("conic", "paper")
            if not convex:
                answer, _ = solve_from_nothing(law, one)
                fallback[i] = self._solver == "auto" and answer.status[0] == Status.FAILED
            if convex or fallback[i]:
                answer = convex_solver(law.program, law, self._solver if convex else "conic").solve(
                    one
                )
            put(answers.policies, [i], answer.policies)
            answers.status[i], answers.iterations[i] = answer.status[0], answer.iterations[0]
        return answers, fallback
