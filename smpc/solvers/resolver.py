"""Re-solve one program for a batch of trials, each from its own last multipliers."""

import numpy as np

from smpc.linalg import Mask
from smpc.solvers.mean import mean_map
from smpc.solvers.riccati.solver import solve_riccati
from smpc.solvers.riccati.workspace import Multipliers
from smpc.solvers.select import convex_solver
from smpc.standard.program import Answers, Instances, Program, Status, pick, put


class Resolver:
    """Holds what the trials of one step share. With `auto`, failures go on to `conic`."""

    def __init__(self, program: Program, solver: str) -> None:
        self.program = program
        self.clarabel_seconds = 0.0
        self._law = mean_map(program)
        self._solver = solver

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return self._law.influence.nbytes

    def solve(self, instances: Instances, multipliers: Multipliers) -> tuple[Answers, Mask]:
        """The answers, and which of them went on to `conic`.

        The `multipliers` of the solved trials are replaced by their optimal ones. A trial whose
        mean is not finite costs nothing, and comes back as failed.
        """
        if self._solver in ("conic", "paper"):
            return self._solve_convex(instances, self._solver), np.zeros(len(instances.mean), bool)
        answers = solve_riccati(self.program, self._law, instances, multipliers)
        fallback = (answers.status == Status.FAILED) & (self._solver == "auto")
        fallback &= np.isfinite(instances.mean).all(axis=1)
        if fallback.any():
            second = self._solve_convex(pick(instances, fallback), "conic")
            put(answers.policies, fallback, second.policies)
            answers.status[fallback] = second.status
        return answers, fallback

    def _solve_convex(self, instances: Instances, name: str) -> Answers:
        solver = convex_solver(self.program, self._law, name)
        answers = solver.solve(instances)
        self.clarabel_seconds += solver.clarabel_seconds
        return answers
