"""What the trials share at each step: the program that remains, and its solver."""

from functools import cached_property
from typing import Any

import numpy as np

from smpc.linalg import Array
from smpc.problem import Problem
from smpc.solvers.mean import MeanMap
from smpc.solvers.resolver import Resolver
from smpc.standard.program import Instances, Program
from smpc.standard.relaxation import relaxed
from smpc.standard.window import Window

# Stages are kept for later batches while their solvers take less than this.
CACHE_BYTES = 200_000_000


class Stage:
    """The program from step `start` on, with the problem's own demands on it.

    Attributes
    ----------
    rows : slice
        Which of the whole program's rows it has.
    colouring : (r, r)
        Undoes the whitening of the terminal covariance.
    """

    def __init__(
        self, problem: Problem, window: Window, nominal: Instances, start: int, solver: str
    ) -> None:
        self.start, self.solver = start, solver
        self.program, self.rows = program, rows = window.at(start)
        self.resolver = Resolver(program, solver)
        faces, r = problem._faces[0], len(program.whitening)
        self.tightening, self.budgets = faces.tightening[rows], faces.risk[rows]
        self.z, self.bound = nominal.z[0, rows], nominal.bound[0, :r, :r]
        # Like the measured state, one that the inputs under way have decided is not constrained.
        self.cap = np.where(faces.decided[rows] < start, 0, nominal.cap[0, rows])
        self._on_input = faces.on_input[rows]
        self.bounded = problem._bounded[:r]
        self.whitening = program.whitening[:, self.bounded]
        self.colouring = np.asarray(np.linalg.inv(self.whitening))

    @cached_property
    def reachable(self) -> Array:
        """The part of a given vector by which the inputs can move the terminal mean."""
        return MeanMap(self.program).reachable

    @cached_property
    def relaxation(self) -> tuple[Program, Resolver, Array, Array]:
        """The least-violation program, which keeps to the limits on inputs, with z and caps."""
        program, z, cap = relaxed(self.program, self.z, self.cap, self._on_input)
        return program, Resolver(program, self.solver), z, cap


class Stages:
    """Builds each step's stage when it is first asked for."""

    def __init__(self, problem: Problem, window: Window, nominal: Instances, solver: str) -> None:
        self.window = window
        self._problem, self._nominal, self._solver = problem, nominal, solver
        self._cache: dict[int, Stage] = {}
        self._bytes = 0

    def __getitem__(self, k: int) -> Stage:
        start = self.window.start(k)
        if start not in self._cache:
            if self._bytes > CACHE_BYTES:
                self._bytes -= self._cache.popitem()[1].resolver.nbytes
            stage = Stage(self._problem, self.window, self._nominal, start, self._solver)
            self._cache[start] = stage
            self._bytes += stage.resolver.nbytes
        return self._cache[start]

    def through(self, window: Window) -> "Stages":
        """The stages of another `window` on the same rows."""
        return Stages(self._problem, window, self._nominal, self._solver)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}, "_bytes": 0}
