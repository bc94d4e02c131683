"""A disturbance that is replayed from a record."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from smpc.linalg import Array, Indices
from smpc.models.disturbance import Disturbance


class Recorded(NamedTuple):
    """Stands in for the `model`'s own law, with the same `draw`."""

    model: Disturbance
    record: Array

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def E(self) -> Array:
        return self.model.E

    @property
    def unknown(self) -> Indices:
        return np.arange(len(self.names))

    def draw(self, normal: Array) -> Array:
        """Consecutive rows for each trial. Its first number picks the start, evenly."""
        steps, starts = normal.shape[1], len(self.record) - normal.shape[1] + 1
        first = (ndtr(normal[:, 0, 0]) * starts).astype(int).clip(None, starts - 1)
        return self.record[first[:, None] + np.arange(steps)] - self.model.recorded
