"""The nearest point within half-spaces, balls and cones, from any distance."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Mask, apply
from smpc.standard.program import Status
from smpc.units import ROUNDING

# A round leaves at most this share of its move in doubt, and an input has at most sixty digits.
DOUBT, ROUNDS = 1e-5, 20
# A pull from further than this many times the excess has its direction, but a length of this.
FARTHEST = 1e5
# The answer passes no limit by more than this share of its resolution.
VERIFIED = 0.01


class Limit(NamedTuple):
    """‖S v − center‖ + aᵀv ≤ b, where v is the input or its rate. A half-space's S has no rows."""

    on_rate: bool
    S: Array
    center: Array
    a: Array
    b: float
    resolution: float

    @property
    def entry(self) -> int | None:
        """The one input that it bounds, if it is that plain."""
        return None if len(self.S) or np.count_nonzero(self.a) > 1 else int(np.argmax(self.a != 0))

    @property
    def steepness(self) -> float:
        return float(np.linalg.norm(self.a)) + bool(len(self.S))

    def excess(self, inputs: Array, previous: Array) -> Array:
        v = inputs - previous if self.on_rate else inputs
        norm = np.sqrt(((apply(self.S, v) - self.center) ** 2).sum(axis=-1))
        return norm + apply(self.a[None], v)[..., 0] - self.b

    def rounding(self, inputs: Array, previous: Array) -> Array:
        """By how much another way of working out `excess` may differ, beyond its resolution."""
        v = np.abs(inputs) + self.on_rate * np.abs(previous)
        sizes = apply((np.abs(self.a) + self.S.sum(axis=0))[None], v)[..., 0]
        return np.maximum(ROUNDING / 16 * sizes - self.resolution / 2, 0)

    def nearest(self, inputs: Array, previous: Array) -> Array:
        """The projection onto this limit alone. A cone leaves the inputs as they are."""
        excess = np.maximum(self.excess(inputs, previous), 0)[:, None]
        if not len(self.S):
            return inputs - excess * self.a / (self.a @ self.a)
        if self.a.any():
            return inputs
        center = self.center + self.on_rate * apply(self.S, previous)
        ends = center + (apply(self.S, inputs) - center) * self.b / (excess + self.b)
        return np.where(self.S.any(axis=0), apply(self.S.T, ends), inputs)


def within(limits: list[Limit], inputs: Array, previous: Array, share: float) -> Mask:
    """Whether no limit is passed by more than this `share` of its resolution."""
    inside = np.ones(inputs.shape[:-1], bool)
    for limit in limits:
        excess = limit.excess(inputs, previous) + limit.rounding(inputs, previous)
        inside &= excess <= share * limit.resolution
    return inside


def nearest(limits: list[Limit], wanted: Array, previous: Array) -> Array | None:
    """The verified projection of one input. If need be the rates give way, each by its excess at
    the point within the other limits that passes them least.
    """
    if (point := _refined(limits, wanted, previous)) is not None:
        return point
    levels = [limit for limit in limits if not limit.on_rate]
    size = max(_distances(limits, previous, previous))
    _, rough = _step(limits, previous, previous, 0 * previous, size, yielding=True)
    if (least := _refined(levels, rough, previous)) is None:
        return None
    widened = [
        limit._replace(b=limit.b + limit.on_rate * max(float(limit.excess(least, previous)), 0))
        for limit in limits
    ]
    point = _refined(widened, wanted, previous)
    return least if point is None else point


def _refined(limits: list[Limit], wanted: Array, previous: Array) -> Array | None:
    """A solver's error is relative to the way that it goes, so go again from where it ends."""
    point, doubt = wanted, 0.0
    finest = min(limit.resolution / limit.steepness for limit in limits)
    for _ in range(ROUNDS):
        sharp = doubt <= 1e4 * max(finest, ROUNDING * np.abs(point).max())
        if sharp and within(limits, point, previous, VERIFIED):
            return point
        size = max(doubt, *_distances(limits, point, previous))
        status, point = _step(limits, point, previous, wanted - point, size)
        if status == Status.INFEASIBLE or not np.isfinite(point).all():
            break
        doubt = DOUBT * size
    return None


def _distances(limits: list[Limit], point: Array, previous: Array) -> list[float]:
    """How far `point` lies beyond each limit. Twice its rounding keeps a huge one inside."""
    return [
        float(limit.excess(point, previous) + 2 * limit.rounding(point, previous)) / limit.steepness
        for limit in limits
    ]


def _step(
    limits: list[Limit],
    point: Array,
    previous: Array,
    pull: Array,
    size: float,
    yielding: bool = False,
) -> tuple[Status, Array]:
    """From `point` towards `point + pull`, within the limits, by a move of about `size`.

    With `yielding` it goes to where the squares of the rates' excesses are least.
    """
    from smpc.standard.small_qp import minimise

    distances, m = _distances(limits, point, previous), len(point)
    near = [i for i, distance in enumerate(distances) if distance > -1e3 * FARTHEST * size]
    near.sort(key=lambda i: len(limits[i].S) > 0)
    slacks = [i for i in near if yielding and limits[i].on_rate]
    rows, sides = [], []
    for i in near:
        on_rate, S, center, a, b, resolution = limits[i]
        block, scale = np.vstack([a, S]), limits[i].steepness
        side = np.append(
            b - 2 * limits[i].rounding(point, previous) + VERIFIED / 2 * resolution, center
        )
        relief = np.outer(np.arange(len(block)) == 0, np.equal(slacks, i))
        rows.append(np.hstack([block / scale, -1.0 * relief]))
        sides.append((side - block @ (point - on_rate * previous)) / scale / size)
    pull = pull / max(size, float(np.linalg.norm(pull)) / FARTHEST)
    weights = np.append(np.full(m, 1e-6 if yielding else 1.0), np.ones(len(slacks)))
    slope, balls = np.append(-pull, np.zeros(len(slacks))), [len(r) for r in rows if len(r) > 1]
    status, x, _ = minimise(np.diag(weights), slope, np.vstack(rows), np.hstack(sides), balls=balls)
    return status, point + size * x[:m]
