"""The part of a step that all controllers share: from measurements to state estimates."""

import numpy as np
from numpy.typing import ArrayLike

from smpc.checks import describe
from smpc.errors import InputError
from smpc.estimation import kalman_filter
from smpc.linalg import Array
from smpc.problem import Problem


class Observer:
    """Checks each call, filters outputs if the model has a sensor, and lets one trial be flat."""

    def __init__(self, problem: Problem) -> None:
        self._model = problem.model
        self._initial_mean = problem.initial_mean
        self._kalman = kalman_filter(problem.model, problem.initial_cov)
        self._size = self._kalman.C.shape[1] if self._kalman else problem.model.n_states
        self._k = -1
        self._shape: tuple[int, ...] = ()
        self._predictions: Array = np.empty(0)
        self._estimates: Array = np.empty(0)

    def estimate(self, k: int, measurements: ArrayLike) -> Array:
        """The states, or their estimates, `(trials, n)` at step `k`."""
        given = np.array(measurements, dtype=float, order="C")
        self._check(k, given)
        self._k, self._shape = k, given.shape
        self._estimates = given.reshape(-1, self._size)
        if self._kalman:
            predictions = self._predictions if k else self._initial_mean
            self._estimates = self._kalman.correct(k, predictions, self._estimates)
        return self._estimates

    def commit(self, inputs: Array) -> Array:
        """Note this step's `inputs (trials, m)`, and shape them as the measurements were."""
        if self._kalman:
            self._predictions = self._model.drift(self._k, self._estimates, inputs)
        return inputs.reshape(*self._shape[:-1], -1).copy()

    def _check(self, k: int, given: Array) -> None:
        last = self._model.horizon - 1
        if not 0 <= k <= last:
            raise InputError("k", f"the steps are 0..{last}, got {k}")
        if k not in (0, self._k + 1):
            raise InputError("k", f"steps must come in order from 0; got {k}, not {self._k + 1}")
        if given.ndim not in (1, 2) or given.shape[-1] != self._size or given.size == 0:
            expected = f"must have shape ({self._size},) or (trials, {self._size})"
            raise InputError("measurements", f"{expected}, got {describe(given)}")
        if k and given.shape != self._shape:
            raise InputError(
                "measurements", f"had shape {self._shape} at step 0, now {given.shape}"
            )
