"""Re-solve one program for a batch of trials, each from its own last multipliers."""

from functools import cached_property
from typing import TYPE_CHECKING

from smpc.linalg import Array, Mask
from smpc.solvers.capacity import TABLED_ROWS
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.batch import solve_riccati
from smpc.solvers.riccati.multipliers import Multipliers
from smpc.solvers.select import hand_over
from smpc.standard.program import Answers, Instances, Policies, Program, empty_answers

if TYPE_CHECKING:
    from smpc.solvers.riccati.warm.kernels import Kernels


class Resolver:
    """Holds what the trials of one step share. With `auto`, failures go on to `conic`."""

    def __init__(self, program: Program, solver: str) -> None:
        self.program = program
        self._law = MeanMap(program)
        self._solver = solver

    def __reduce__(self) -> tuple[type["Resolver"], tuple[Program, str]]:
        """The kernels hold addresses, so a copy is built anew."""
        return Resolver, (self.program, self._solver)

    @cached_property
    def _kernels(self) -> "Kernels":
        # Numba takes longer to import than most first solves take to run, so it waits until here.
        from smpc.solvers.riccati.warm.kernels import Kernels

        return Kernels(self._law)

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        influence = self._law.control.influence
        return influence.nbytes + 8 * min(len(influence), TABLED_ROWS) ** 2

    def propagate(self, starts: Array, policies: Policies) -> None:
        """Follow each policy from its start, and overwrite it with the moments that it has."""
        self._kernels.propagate(starts, policies)

    def solve(self, instances: Instances, multipliers: Multipliers) -> tuple[Answers, Mask]:
        """The answers, and which of them went on to `conic`.

        The `multipliers` of the solved trials are replaced by their optimal ones. A trial whose
        mean is not finite costs nothing, and comes back as failed.
        """
        if self._solver in ("auto", "riccati"):
            answers = solve_riccati(self.program, self._kernels, instances, multipliers)
        else:
            answers = empty_answers(self.program, len(instances.mean))
        return answers, hand_over(self._solver, lambda _: self._law, instances, answers)
