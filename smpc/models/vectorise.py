"""Call a user's function on a batch of trials, whether or not it was written for one.

Code written for one state often runs on a batch without complaint, and gives wrong numbers:
`A @ x` on n trials does, and so does `norm(x)`. So running is not taken as proof.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from smpc.linalg import Array

Batch = tuple[Array, ...]  # such as states, inputs and noise, each with one row per trial


class Vectorised:
    """A function `f(k, *rows)` without memory, whose value for one trial has `size` entries.

    Unless `batched` says which it takes, the first call tries a batch against single trials.
    """

    def __init__(self, function: Callable[..., Any], size: int, batched: bool | None) -> None:
        self.function, self.size, self.batched = function, size, batched

    def __call__(self, k: float, *batch: Array) -> Array:
        if self.batched is None:
            tried = probe(batch)
            together, alone = (attempt(way, k, tried) for way in (self._together, self._singly))
            works = isinstance(together, np.ndarray)
            self.batched = works and (isinstance(alone, Exception) or agree(together, alone))
        return self._together(k, batch) if self.batched else self._singly(k, batch)

    def _together(self, k: float, batch: Batch) -> Array:
        return self._shaped(self.function(k, *(part.copy() for part in batch)), len(batch[0]))

    def _singly(self, k: float, batch: Batch) -> Array:
        rows = zip(*(part.copy() for part in batch), strict=True)
        return np.concatenate([self._shaped(self.function(k, *row), 1) for row in rows])

    def _shaped(self, value: Any, trials: int) -> Array:
        array = np.asarray(value)
        fits = array.size == trials * self.size and (trials == 1 or len(array) == trials)
        if not fits or array.dtype.kind not in "iuf":
            got = f"shape {array.shape}" if array.dtype.kind in "iuf" else type(value).__name__
            raise ValueError(f"it returned {got}, and not {self.size} numbers for each trial")
        return array.astype(float, copy=False).reshape(trials, self.size)


def probe(batch: Batch) -> Batch:
    """Different trials near the first, in a number that matches no dimension."""
    trials = max(part.shape[1] for part in batch) + 2
    spread = np.linspace(0, 1e-3, trials)[:, None]
    return tuple(part[0] + spread * np.where(part[0], -part[0], 1e-3) for part in batch)


def attempt(way: Callable[[Any, Batch], Array], k: float, batch: Batch) -> Any:
    """The result, or the exception."""
    try:
        with np.errstate(all="ignore"):
            return np.array(way(k, batch))
    except Exception as error:
        return error


def agree(first: Array, second: Array) -> bool:
    """Equal up to rounding, which is relative to the largest entry."""
    size = np.abs(second[np.isfinite(second)]).max(initial=0)
    return np.allclose(first, second, rtol=1e-9, atol=1e-12 * size, equal_nan=True)
