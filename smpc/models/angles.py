"""States that are angles: whole turns between their values mean nothing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smpc.linalg import Array, Indices

TURN = 2 * np.pi


def nearest(values: Array, to: Array, angles: Indices) -> Array:
    """`values (..., n)`, with the `angles` moved by whole turns to within half a turn of `to`."""
    if not len(angles):
        return values
    turns = (values - to)[..., angles] / TURN
    moved = np.array(values)
    # Half a turn, as from hanging to upright, keeps the sign that it was given.
    moved[..., angles] -= TURN * np.nan_to_num(np.round(turns * (1 - 1e-9)), posinf=0, neginf=0)
    return moved


def continuous(path: Array, start: Array, angles: Indices) -> Array:
    """`path (steps, n)` without jumps of whole turns, beginning nearest to `start`."""
    moved = np.array(path)
    for k in range(len(path) if len(angles) else 0):
        start = moved[k] = nearest(path[k], start, angles)
    return moved


@dataclass(frozen=True)
class Unwrapped:
    """A batched step function, whose `angles` go on past ±π."""

    step: Callable[..., Array]
    angles: Indices

    def __call__(self, k: int, x: Array, u: Array, w: Array) -> Array:
        return nearest(self.step(k, x, u, w), x, self.angles)
