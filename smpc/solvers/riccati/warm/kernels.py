"""Python's side of the compiled methods."""

import numpy as np

from smpc.linalg import Array
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.multipliers import Multipliers
from smpc.solvers.riccati.warm.batch import propagate_all, solve_all
from smpc.solvers.riccati.warm.block import contents
from smpc.solvers.riccati.warm.memory import Layout
from smpc.standard.program import Answers, Instances, Policies


class Kernels:
    """The compiled methods on one program. They raise ValueError for arrays of other sizes."""

    def __init__(self, law: MeanMap) -> None:
        self.law, self._layout = law, Layout(*contents(law))

    def propagate(self, starts: Array, policies: Policies) -> None:
        """Overwrite `policies`, whose arrays are contiguous, with their moments from `starts`."""
        propagate_all(*self._layout.arguments(), np.ascontiguousarray(starts), policies)

    def solve(
        self, instances: Instances, multipliers: Multipliers, answers: Answers, last: Multipliers
    ) -> int:
        """As `solve_all`, but `instances` and `multipliers` may be strided views."""
        given = Instances(*map(np.ascontiguousarray, instances))
        own = Multipliers(*map(np.ascontiguousarray, multipliers))
        failures = solve_all(*self._layout.arguments(), given, own, answers, last)
        for view, copy in zip(multipliers, own, strict=True):
            if copy is not view:
                view[...] = copy
        return failures
