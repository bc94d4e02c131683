"""What became of each trial's re-solves."""

import numpy as np

from smpc.linalg import Indices
from smpc.standard.program import Status

# Each re-solve is adopted, or kept for one cause. A `fallback` is one that took a second solver.
# Study folders store the counts in this order.
COUNTS = ("adopted", "kept_infeasible", "kept_costlier", "kept_failed", "fallback", "iterations")
ADOPTED, NO_SOLVE = 0, -1

_KEPT = {Status.SOLVED: "costlier", Status.INFEASIBLE: "infeasible", Status.FAILED: "failed"}
# The outcome of a re-solve that is not adopted, by its status.
KEPT = np.array([COUNTS.index(f"kept_{_KEPT[status]}") for status in Status])
_OUTCOMES = np.arange(4)[:, None]


class Counts:
    """A batch's counts. `by_name` holds a `(trials,)` array for each of `COUNTS`."""

    def __init__(self, trials: int) -> None:
        self._table = np.zeros((len(COUNTS), trials), np.int64)

    @property
    def by_name(self) -> dict[str, Indices]:
        return dict(zip(COUNTS, self._table, strict=True))

    def add_work(self, fallback: np.ndarray, iterations: Indices) -> None:
        self._table[-2] += fallback
        self._table[-1] += iterations

    def add_outcomes(self, outcomes: Indices) -> None:
        """Count one step. Each trial's outcome is `ADOPTED`, one of `KEPT`, or `NO_SOLVE`."""
        self._table[:4] += outcomes == _OUTCOMES
