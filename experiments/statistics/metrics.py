"""Gather one controller's metrics from its chunks."""

import functools

import numpy as np

from experiments.findings import Estimate, Metric
from experiments.simulation.chunk import Record
from experiments.statistics.intervals import Moments
from experiments.statistics.quantiles import quantile
from smpc.linalg import Array, Indices


class Column:
    """One metric's trials. A constraint's are nearly all zero, and those take no memory."""

    def __init__(self) -> None:
        self.moments, self.difference, self.count = Moments(1), Moments(1), 0
        self._places: list[Indices] = []
        self._values: list[Array] = []

    def add(self, values: Array, baseline: Array, weights: Array) -> None:
        self.moments.add(values[:, None], weights)
        with np.errstate(invalid="ignore"):
            self.difference.add((values - baseline)[:, None], weights)
        self._places.append(self.count + (places := np.flatnonzero(values)))
        self._values.append(values[places])
        self.count += len(values)

    def values(self) -> Array:
        values = np.zeros(self.count)
        values[np.concatenate(self._places)] = np.concatenate(self._values)
        return values

    def quantile(self, weights: Array | None, alpha: float, q: float) -> tuple[float, float, float]:
        return quantile(self.values(), weights, q, alpha)


class MetricTally:
    """For the metrics `names`, whose stored columns are in sorted order."""

    def __init__(self, names: list[str]) -> None:
        self._columns = {name: Column() for name in names}

    def add(self, record: Record, baseline: Record, weights: Array) -> None:
        if not record.metrics.size:  # A metric of some of the trials would mislead.
            self._columns = {}
        for i, name in enumerate(sorted(self._columns)):
            self._columns[name].add(record.metrics[:, i], baseline.metrics[:, i], weights)

    def results(self, alpha: float, weights: Array | None, paired: bool) -> dict[str, Metric]:
        return {
            name: Metric(
                *column.moments.estimate(alpha),
                difference=Estimate(*column.difference.estimate(alpha)) if paired else None,
                _values=column.values,
                _quantile=functools.partial(column.quantile, weights, alpha),
            )
            for name, column in self._columns.items()
        }
