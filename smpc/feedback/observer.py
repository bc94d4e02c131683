"""From measurements to estimates of the state, with its hidden part."""

import numpy as np

from smpc.feedback.own_filter import OwnFilter
from smpc.linalg import Array
from smpc.lowering.hidden import Augmented
from smpc.lowering.lowered import Lowered
from smpc.models.nonlinear import NonlinearModel


class Observer:
    """Runs the Kalman filter if there is one, and keeps the hidden states up to date.

    Past the horizon, the model and the filter's gain are those of the last step.
    """

    def __init__(self, long: Augmented) -> None:
        self._long, self._kalman = long, long.kalman
        self._estimates = self._predictions = long.initial_mean[None]

    def correct(self, k: int, measurements: Array) -> Array:
        """The estimates `(trials, long state)` at step `k`, from a batch of `measurements`."""
        if k == 0:
            self._predictions = self._long.initial_mean[None]
        if self._kalman:
            k = min(k, self._long.model.horizon - 1)
            self._estimates = self._kalman.correct(k, self._predictions, measurements)
        elif (n := measurements.shape[1]) < len(self._long.initial_mean):
            self._estimates = np.empty((len(measurements), len(self._long.initial_mean)))
            self._estimates[:, :n], self._estimates[:, n:] = measurements, self._predictions[:, n:]
        else:
            self._estimates = measurements
            self._predictions = self._predictions[:0]
        return self._estimates

    def predict(self, k: int, inputs: Array, push: Array | None = None) -> None:
        """Note step `k`'s `inputs`, and what a new forecast adds. A known state needs neither."""
        if len(self._predictions):
            model = self._long.model
            self._predictions = model.drift(min(k, model.horizon - 1), self._estimates, inputs)
            if push is not None:
                self._predictions[:, : len(push)] += push


def observer_of(lowered: Lowered) -> Observer | OwnFilter:
    own = isinstance(lowered.problem.model, NonlinearModel) and lowered.long.model.C is not None
    return OwnFilter(lowered) if own else Observer(lowered.long)
