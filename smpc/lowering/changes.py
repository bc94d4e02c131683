"""What changed series do to the standard form. They move its vectors, and none of its matrices."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, apply, runs, transpose
from smpc.lowering.lowered import Lowered
from smpc.models.linearisation import forecast_slopes
from smpc.problem.series import REFERENCES, Series
from smpc.problem.statement import step_of, terms_of


class Shifts(NamedTuple):
    """What some steps of a `Program` gain."""

    c: Array
    centre: Array
    price: Array
    extra_cost: Array


class Effects:
    """Of the columns of `series`, on the program of `lowered`."""

    def __init__(self, lowered: Lowered) -> None:
        self._lowered = lowered

    @cached_property
    def series(self) -> Series:
        return Series(self._lowered.problem)

    @cached_property
    def of_face(self) -> np.ndarray:
        """The column of each of the program's rows, or -1."""
        return self.series.of_row[self._lowered.faces.owners]

    def pushes(self, first: int, changes: Array) -> Array:
        """What the next states gain, where the steps from `first` on have those `changes`."""
        model, part = self._lowered.problem.model, self.series.parts.get("disturbance")
        if part is None or not changes[:, part].any():
            return np.zeros((len(changes), model.n_states))
        steps = np.arange(first, first + len(changes)).clip(None, model.horizon - 1)
        return apply(self._forecast_slopes[steps], changes[:, part])

    def shifts(self, first: int, changes: Array) -> Shifts:
        """For the steps from `first` on, which lie within the horizon."""
        program, parts = self._lowered.program, self.series.parts
        (N, n, m), steps = program.B.shape, slice(first, first + len(changes))
        c, (centre, price) = np.zeros((len(changes), n)), np.zeros((2, len(changes), m + n))
        c[:, : self._lowered.problem.model.n_states] = self.pushes(first, changes)
        price[: N - first, :m] = changes[: N - first, parts["input_price"]]
        price[:, m : m + self._lowered.problem.model.n_states] = changes[:, parts["state_price"]]
        price *= step_of(self._lowered.problem)
        moved, extra = changes[:, : parts["input_price"].start], np.zeros(len(changes))
        if moved.any():
            to_centre, weight, error = (part[steps] for part in self._references)
            centre = apply(to_centre, moved)
            extra = np.vecdot(apply(weight, moved), 2 * error + moved)
            extra -= np.vecdot(centre, 2 * program.centre[steps] + centre)
        return Shifts(c, centre, price, np.maximum(extra, -program.extra_cost[steps]))

    @cached_property
    def _forecast_slopes(self) -> Array:
        return forecast_slopes(self._lowered.problem.model)

    @cached_property
    def _references(self) -> tuple[Array, Array, Array]:
        """How the references move the centre, their weight, and their distance from the origin."""
        problem, long, L = (
            self._lowered.problem,
            self._lowered.long,
            self._lowered.program.mean_root,
        )
        size, m = self.series.parts["input_price"].start, problem.model.n_inputs
        weight, signals = np.zeros((len(L), size, size)), np.zeros((len(L), size, L.shape[1]))
        for term in terms_of(problem):
            if part := self.series.parts.get(REFERENCES.get(term.kind, "")):
                weight[: len(term.weight), part, part] = term.weight
                signals[:, part] = np.roll(
                    long.maps[:, problem.halfspaces.signals.columns[term.kind]], m, 2
                )
        origin = np.hstack([np.tile(long.origin.inputs, (len(L), 1)), long.origin.states])
        fresh, step = runs(L)
        lengths = np.linalg.norm(L[fresh], axis=2, keepdims=True)
        lengths[lengths == 0] = 1
        inverse = np.linalg.pinv(L[fresh] / lengths, rcond=1e-12) / transpose(lengths)
        errors = self.series.stated[:, :size] - apply(signals, origin)
        return inverse[step] @ transpose(signals) @ weight, weight, errors
