"""Python's side of the compiled methods."""

import math

import numpy as np

from smpc.linalg import Array
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.multipliers import Multipliers
from smpc.solvers.riccati.warm.batch import factor_all, propagate_all, solve_all
from smpc.solvers.riccati.warm.block import MODEL, axis_sizes, shape_of, shared_arrays
from smpc.solvers.riccati.warm.memory import Layout
from smpc.standard.program import Answers, Dynamics, Instances, Policies, Program, pick


class Kernels:
    """The compiled methods on one program. They raise ValueError for arrays of other sizes."""

    def __init__(self, law: MeanMap) -> None:
        self._law = law
        self._lay_out(law.program, law.program, 0, law.control.influence)
        given = vars(law) | law.control._asdict()
        given |= {"law_gains": law.feedback.gains, "law_factors": law.feedback.factors}
        for name in MODEL[2:-1]:
            self._parts[name][0] = given[name]

    def _lay_out(self, program: Program, given: Program | Dynamics, own: int, Z: Array) -> None:
        sizes, self._parts, start = axis_sizes(program, own), {}, 0
        models = np.empty((sizes["models"], sizes["model"]))
        for name in MODEL:
            stop = start + math.prod(shape := shape_of(name, sizes))
            self._parts[name], start = models[:, start:stop].reshape(len(models), *shape), stop
        self._parts["dynamics"][:] = np.concatenate([given.B, given.A], axis=-1)
        self._parts["c"][:] = given.c
        tabled = Z[: sizes["tabled"]]
        shared = {"models": models, "shared_influence": Z, "shared_M": tabled @ tabled.T / 2}
        self._layout = Layout(shared_arrays(program) | shared, sizes)

    def law(self, trial: int) -> MeanMap:
        return self._law

    def propagate(self, starts: Array, policies: Policies) -> None:
        """Overwrite `policies`, whose arrays are contiguous, with their moments from `starts`."""
        propagate_all(*self._layout.arguments(), np.ascontiguousarray(starts), policies)

    def solve(
        self,
        instances: Instances,
        multipliers: Multipliers,
        answers: Answers,
        last: Multipliers,
        interior: bool = False,
    ) -> int:
        """As `solve_all`, but `instances` and `multipliers` may be strided views."""
        given = Instances(*map(np.ascontiguousarray, instances))
        own = Multipliers(*map(np.ascontiguousarray, multipliers))
        failures = solve_all(*self._layout.arguments(), given, own, answers, last, interior)
        for view, copy in zip(multipliers, own, strict=True):
            if copy is not view:
                view[...] = copy
        return failures


class OwnKernels(Kernels):
    """The same for one batch, whose trials each have their own dynamics."""

    def __init__(self, program: Program, dynamics: Dynamics) -> None:
        self._program, self._dynamics = program, dynamics
        self._lay_out(program, dynamics, len(dynamics.A), np.empty((0, 0)))

    def factor(self) -> Array:
        """Prepare for `solve`. Returns each trial's `MeanMap.reachable`."""
        factor_all(*self._layout.arguments())
        return self._parts["reachable"]

    def law(self, trial: int) -> MeanMap:
        return MeanMap(self._program._replace(**pick(self._dynamics, trial)._asdict()))
