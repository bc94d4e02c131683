"""Project inputs onto their hard limits."""

from typing import NamedTuple

import numpy as np

from smpc.errors import InfeasibleError
from smpc.halfspaces import HalfSpaces
from smpc.linalg import Array, Mask, apply
from smpc.standard.program import Status


class Limit(NamedTuple):
    """‖S v − center‖ + aᵀv ≤ b, where v is the input or its rate. A half-space's S has no rows."""

    on_rate: bool
    S: Array
    center: Array
    a: Array
    b: float
    resolution: float

    def excess(self, inputs: Array, previous: Array) -> Array:
        v = inputs - previous if self.on_rate else inputs
        norm = np.sqrt(((apply(self.S, v) - self.center) ** 2).sum(axis=1))
        return norm + apply(self.a[None], v)[:, 0] - self.b

    def nearest(self, inputs: Array, previous: Array) -> Array:
        """The projection onto this limit alone. A cone leaves the inputs as they are."""
        excess = np.maximum(self.excess(inputs, previous), 0)[:, None]
        if not len(self.S):
            return inputs - excess * self.a / (self.a @ self.a)
        if self.a.any():
            return inputs
        offset = apply(self.S, inputs - previous if self.on_rate else inputs) - self.center
        return inputs - apply(self.S.T, offset * excess / (excess + self.b))


class Limiter:
    """Finds the nearest input, in the Euclidean sense, that meets the hard limits of its step.

    If a rate limit keeps the input from reaching its own limits, the rate gives way.
    """

    def __init__(self, rows: HalfSpaces) -> None:
        self._limits: dict[int, list[Limit]] = {}
        for j in np.flatnonzero(rows.hard):
            columns, used = rows.signals.columns[rows.on[j]], rows.of[j] >= 0
            a = rows.a[j, columns]
            S = np.eye(len(a))[rows.of[j, used] - columns.start]
            limit = Limit(
                rows.on[j] == "input_rate",
                S,
                rows.center[j, used],
                a,
                rows.b[j],
                rows.resolution[j],
            )
            self._limits.setdefault(int(rows.step[j]), []).append(limit)

    def project(self, k: int, inputs: Array, previous: Array) -> tuple[Array, Mask]:
        """The inputs within the limits, and the trials that they moved by more than rounding."""
        limits = self._limits.get(k, [])
        acted = np.isfinite(inputs).all(axis=1) & ~_within(limits, inputs, previous, 1)
        projected = _clipped(limits, inputs, previous)
        # A projection onto some of the limits that meets them all is the projection onto all.
        left = np.flatnonzero(
            np.isfinite(inputs).all(axis=1) & ~_within(limits, projected, previous)
        )
        for limit in limits:
            if not len(left):
                break
            candidates = limit.nearest(inputs[left], previous[left])
            found = _within(limits, candidates, previous[left])
            projected[left[found]], left = candidates[found], left[~found]
        for i in left:
            projected[i] = _nearest_to_all(limits, inputs[i], previous[i], k)
        return projected, acted


def _within(limits: list[Limit], inputs: Array, previous: Array, share: float = 1e-5) -> Mask:
    """Whether no limit is passed by more than this `share` of its resolution."""
    within = np.ones(len(inputs), bool)
    for limit in limits:
        within &= limit.excess(inputs, previous) <= share * limit.resolution
    return within


def _clipped(limits: list[Limit], inputs: Array, previous: Array) -> Array:
    """The projection onto the limits that each involve one input, with the rates' first."""
    clipped = inputs.copy()
    for limit in sorted(limits, key=lambda limit: not limit.on_rate):
        if not len(limit.S) and np.count_nonzero(limit.a) == 1:
            i = np.flatnonzero(limit.a)[0]
            edge = limit.b / limit.a[i] + (previous[:, i] if limit.on_rate else 0)
            clipped[:, i] = (np.minimum if limit.a[i] > 0 else np.maximum)(clipped[:, i], edge)
    return clipped


def _nearest_to_all(limits: list[Limit], wanted: Array, previous: Array, k: int) -> Array:
    from smpc.cones import minimise

    for kept in (limits, [limit for limit in limits if not limit.on_rate]):
        if not kept:
            return wanted
        kept = sorted(kept, key=lambda limit: len(limit.S) > 0)
        rows, sides = [], []
        for on_rate, S, center, a, b, resolution in kept:
            rows.append(np.vstack([a, S]))
            # Aiming a little inside keeps the solver's own error within the limit.
            sides.append(np.append(b - resolution / 2, center) + on_rate * rows[-1] @ previous)
        A, room, balls = (
            np.vstack(rows),
            np.concatenate(sides),
            [len(r) for r in rows if len(r) > 1],
        )
        size = np.abs(wanted).max() or 1.0
        status, x, _ = minimise(np.eye(len(wanted)), -wanted / size, A, room / size, balls=balls)
        if status == Status.SOLVED:
            return size * x
    raise InfeasibleError(f"Infeasible: no input meets the hard limits at step {k}.")
