"""Project inputs onto their hard limits."""

from typing import Any

import numpy as np

from smpc.errors import SolverError
from smpc.feedback.projection import Limit, nearest, within
from smpc.linalg import Array, Indices, Mask
from smpc.problem.halfspaces import HalfSpaces

# An input that passes a limit by this share of its resolution is on it.
ON_THE_LIMIT = 1e-5
# The limits of this many steps are kept for later batches.
KEPT_STEPS = 1000


class Limiter:
    """Finds the nearest input, in the Euclidean sense, that meets the hard limits of its step.

    If no input meets them all, the limits on its rate give way, by as little as they can.
    """

    def __init__(self, rows: HalfSpaces) -> None:
        self._table, self._hard = rows, np.flatnonzero(rows.hard)
        self._firsts = np.searchsorted(rows.step[self._hard], range(rows.step.max() + 2)).tolist()
        self._limits: dict[int, list[Limit]] = {}

    def rows(self, k: int) -> Indices:
        """Those of step `k`."""
        return (
            self._hard[slice(*self._firsts[k : k + 2])]
            if k + 1 < len(self._firsts)
            else self._hard[:0]
        )

    def _limit(self, j: int, moved: float = 0.0) -> Limit:
        rows = self._table
        columns, used = rows.signals.columns[rows.on[j]], rows.of[j] >= 0
        a = rows.a[j, columns]
        S = np.eye(len(a))[rows.of[j, used] - columns.start]
        on_rate, b = rows.on[j] == "input_rate", rows.b[j] + moved
        return Limit(on_rate, S, rows.center[j, used], a, b, rows.resolution[j])

    def project(
        self, k: int, inputs: Array, previous: Array, moved: Any = 0.0
    ) -> tuple[Array, Mask]:
        """The inputs within the limits, and the trials that they moved by more than rounding.

        The limits are the problem's, plus what they have `moved` by.
        """
        if isinstance(moved, np.ndarray) or k >= KEPT_STEPS:
            limits = list(map(self._limit, self.rows(k), moved + 0.0 * self.rows(k)))
        else:
            limits = self._limits.get(k) or self._limits.setdefault(
                k, [*map(self._limit, self.rows(k))]
            )
        finite = np.isfinite(inputs).all(axis=1)
        acted = finite & ~within(limits, inputs, previous, 1)
        projected = _clipped(limits, inputs, previous)
        # A projection onto some of the limits that meets them all is the projection onto all.
        left = np.flatnonzero(finite & ~within(limits, projected, previous, ON_THE_LIMIT))
        for limit in limits:
            if not len(left):
                break
            candidates = limit.nearest(inputs[left], previous[left])
            found = within(limits, candidates, previous[left], ON_THE_LIMIT)
            # From very far, rounding may carry it well inside.
            found &= limit.excess(candidates, previous[left]) >= -limit.resolution
            projected[left[found]], left = candidates[found], left[~found]
        # Limits that meet in a point may miss each other by rounding, which is no cause to move.
        projected[left[~acted[left]]], left = inputs[left[~acted[left]]], left[acted[left]]
        if all(limit.entry is not None for limit in limits):
            left = left[:0]  # Clipping has let their rates give way already.
        for i in left:
            if (point := nearest(limits, inputs[i], previous[i])) is None:
                raise SolverError(f"No input that meets the hard limits was found at step {k}.")
            projected[i] = point
        return projected, acted


def _clipped(limits: list[Limit], inputs: Array, previous: Array) -> Array:
    """The projection onto the limits that each involve one input, with the rates' first."""
    clipped = inputs.copy()
    for limit in sorted(limits, key=lambda limit: not limit.on_rate):
        if (i := limit.entry) is not None:
            edge = limit.b / limit.a[i] + (previous[:, i] if limit.on_rate else 0)
            clipped[:, i] = (np.minimum if limit.a[i] > 0 else np.maximum)(clipped[:, i], edge)
    return clipped
