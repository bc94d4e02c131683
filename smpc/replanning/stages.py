"""What the trials share at each step: the program that remains, and its solver."""

from typing import Any, NamedTuple

from smpc.solvers.resolver import Resolver
from smpc.standard.program import Program
from smpc.standard.window import Window

# Stages are kept for later batches while their solvers take less than this.
CACHE_BYTES = 200_000_000


class Stage(NamedTuple):
    """The program from one step on, which of the whole problem's rows it has, and its solver."""

    program: Program
    rows: slice
    resolver: Resolver


class Stages:
    """Builds each step's stage when it is first asked for."""

    def __init__(self, window: Window, solver: str) -> None:
        self.window = window
        self._solver = solver
        self._cache: dict[int, Stage] = {}
        self._bytes = 0

    def __getitem__(self, k: int) -> Stage:
        if k not in self._cache:
            if self._bytes > CACHE_BYTES:
                self._bytes -= self._cache.popitem()[1].resolver.nbytes
            program, rows = self.window.at(k)
            self._cache[k] = Stage(program, rows, Resolver(program, self._solver))
            self._bytes += self._cache[k].resolver.nbytes
        return self._cache[k]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}, "_bytes": 0}
