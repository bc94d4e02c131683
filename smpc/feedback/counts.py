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
_MOST_NOTES = 256
_OUTCOMES = np.arange(4)[:, None]


class Counts:
    """A batch's counts. Adding only takes a note, since a live step has few microseconds."""

    def __init__(self, trials: int) -> None:
        self._table = np.zeros((len(COUNTS), trials), np.int64)
        self._work: list[tuple[np.ndarray, Indices]] = []
        self._outcomes: list[Indices] = []

    @property
    def by_name(self) -> dict[str, Indices]:
        """A `(trials,)` array for each of `COUNTS`."""
        self._sum_up()
        return dict(zip(COUNTS, self._table, strict=True))

    def add_work(self, fallback: np.ndarray, iterations: Indices) -> None:
        self._work.append((fallback, iterations))

    def add_outcomes(self, outcomes: Indices) -> None:
        """Count one step. Each trial's outcome is `ADOPTED`, one of `KEPT`, or `NO_SOLVE`."""
        self._outcomes.append(outcomes)
        if len(self._outcomes) == _MOST_NOTES:
            self._sum_up()

    def _sum_up(self) -> None:
        for outcomes in self._outcomes:
            self._table[:4] += outcomes == _OUTCOMES
        for work in self._work:
            self._table[4:] += work
        self._work, self._outcomes = [], []
