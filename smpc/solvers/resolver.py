"""Re-solve what remains of a problem, at each step of a batch of trials."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Mask
from smpc.problem import Problem
from smpc.solvers.program import (
    Answers,
    Instances,
    Policies,
    Program,
    empty_answers,
    pick,
    remaining,
    standard_form,
)
from smpc.solvers.propagation import propagate
from smpc.solvers.select import convex_solver
from smpc.steering import solve


class Stage(NamedTuple):
    program: Program
    rows: slice


class Resolver:
    def __init__(
        self,
        problem: Problem,
        solver: str,
        window: int | None = None,
        *,
        persist: bool,
        pin_terminal_mean: bool = False,
    ) -> None:
        self.plan = solve(problem, solver=solver)
        self.program, self.nominal = standard_form(problem)

    def begin(self, trials: int) -> Policies:
        first = empty_answers(self.program, 1).policies
        first.feedforward[0], first.gains[0], first.means[0] = (
            self.plan.feedforward,
            self.plan.gains,
            self.plan.means,
        )
        propagate(self.program, self.nominal.mean, first)
        return pick(first, np.zeros(trials, int))

    def stage(self, k: int) -> Stage:
        return Stage(*remaining(self.program, k, len(self.program.A)))

    def solve(self, k: int, instances: Instances) -> tuple[Answers, Mask]:
        answers = convex_solver(self.stage(k).program, "conic").solve(instances)
        return answers, np.zeros(len(instances.mean), bool)
