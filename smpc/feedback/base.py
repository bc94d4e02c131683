"""The beginning and the end of a step, which all the bundled controllers share."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from smpc.arguments.checks import describe
from smpc.errors import InputError
from smpc.feedback.limiter import Limiter
from smpc.feedback.observer import observer_of
from smpc.linalg import Array, Indices
from smpc.lowering.lowered import Lowered
from smpc.models.angles import nearest
from smpc.problem.statement import Problem


class Feedback:
    """Checks each call, estimates the state, applies the hard limits, and lets one trial be flat.

    Attributes
    ----------
    limited : (trials,)
        At how many steps of the current batch a hard limit has changed the input.
    """

    _unwrapped: Array  # the last measurement, with its angles going on past ±π

    def __init__(self, lowered: Lowered) -> None:
        model, rows = lowered.problem.model, lowered.problem.halfspaces
        self._lowered, self._problem = lowered, lowered.problem
        self._observer = observer_of(lowered)
        self._limiter = Limiter(rows) if rows.hard.any() else None
        self._measured = model.n_states if model.C is None else model.C.shape[1]
        self._k = -1
        self._shape: tuple[int, ...] = ()
        self.limited = np.zeros(1, np.int64)

    @property
    def problem(self) -> Problem:
        """What it was built for. It cannot be assigned to."""
        return self._problem

    @problem.setter
    def problem(self, problem: Problem) -> None:
        if problem is not getattr(self, "_problem", problem):
            raise AttributeError(
                "a controller's `problem` cannot be replaced, since its plans were made for that "
                "one. Build a new controller, or use `update` where it has one"
            )

    def _run_past_horizon(self, k: int) -> None:
        """Prepare for the steps from `k` on, which lie beyond the horizon, or refuse them."""
        raise InputError("k", f"the steps are 0..{self._problem.horizon - 1}, got {k}")

    def _begin_step(self, k: int) -> None:
        """Take in any news, once step `k` is sure to go ahead."""

    def _push(self, k: int) -> Array | None:
        """What a new forecast adds to the state after step `k`."""
        return None

    def _moved_limits(self, k: int, rows: Indices) -> ArrayLike:
        """What the hard limits of step `k`, which are those `rows`, have gained."""
        return 0.0

    def _estimate(self, k: int, measurements: ArrayLike) -> Array:
        """Begin step `k`. Returns the states or their estimates, with their hidden part."""
        given = np.array(measurements, dtype=float, order="C")
        self._check(k, given)
        self._k, self._shape = k, given.shape
        self._begin_step(k)
        batch = given.reshape(-1, self._measured)
        if k == 0:
            self.limited = np.zeros(len(batch), np.int64)
            self._previous = np.tile(
                self._problem.halfspaces.signals.initial_input, (len(batch), 1)
            )
        if (model := self._problem.model).angles and model.C is None:
            last = self._unwrapped if k else self._problem.initial_mean
            batch = self._unwrapped = nearest(batch, last, model.turning)
        return self._observer.correct(k, batch)

    def _commit(self, inputs: Array) -> Array:
        """End the step with `inputs (trials, m)`. Returns them limited, shaped as measured."""
        if self._limiter:
            k = min(self._k, self._problem.horizon - 1)
            moved = self._moved_limits(self._k, self._limiter.rows(k))
            inputs, acted = self._limiter.project(k, inputs, self._previous, moved)
            self._previous = inputs
            self.limited += acted
        self._observer.predict(self._k, inputs, self._push(self._k))
        return inputs.reshape(*self._shape[:-1], -1).copy()

    def _check(self, k: int, given: Array) -> None:
        if not 0 <= k < self._problem.horizon:
            self._run_past_horizon(k)
        if k not in (0, self._k + 1):
            raise InputError("k", f"steps must come in order from 0; got {k}, not {self._k + 1}")
        if given.ndim not in (1, 2) or given.shape[-1] != self._measured or given.size == 0:
            expected = f"must have shape ({self._measured},) or (trials, {self._measured})"
            raise InputError("measurements", f"{expected}, got {describe(given)}")
        if k and given.shape != self._shape:
            cause = f"had shape {self._shape} at step 0, now {given.shape}"
            raise InputError("measurements", cause)
        # In a batch, a lost trial must not stop the others. It gets NaN for its inputs.
        if given.ndim == 1 and not all(map(math.isfinite, given.tolist())):
            cause = f"must be finite, got {given.tolist()} at step {k}"
            raise InputError("measurements", f"{cause}. Nothing has changed, so it can be repeated")
