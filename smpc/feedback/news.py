"""What a controller has been told since it was built, and the windows that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Indices, apply, transpose
from smpc.lowering.changes import Effects
from smpc.problem.series import Columns
from smpc.standard.lq import Feedback, descent
from smpc.standard.program import Program
from smpc.standard.window import Window


class Told(NamedTuple):
    """One column's values from step `first` on. Then `later` gives them, or the last is held."""

    first: int
    values: Array
    later: Callable[[int], float] | None = None


class News:
    """The problem's series, but for the columns that it has been `told` of. It never changes."""

    def __init__(self, effects: Effects, told: dict[int, Told] | None = None) -> None:
        self.effects, self.told = effects, told or {}
        self._slopes: tuple[int, Array] = 0, np.empty(0)

    def after(self, k: int, columns: Columns) -> News:
        """With these series from step `k` on. One that is the problem's own is no news."""
        told, stated = dict(self.told), self.effects.series.stated
        for i, values in columns.items():
            own = stated[min(k, len(stated) - 1) :, i]
            both = min(len(own), len(values))
            same = (own[:both] == values[:both]).all() and (values[both:] == own[-1]).all()
            if same and (own[both:] == values[-1]).all():
                told.pop(i, None)
            else:
                told[i] = Told(k, values)
        return News(self.effects, told)

    def moves(self, endless: bool, *keys: str) -> bool:
        """Whether a window meets other values of these series than the problem has there."""
        series = self.effects.series
        own = (series.stated[:, series.parts[key]] for key in keys if key in series.parts)
        return self.touches(*keys) or (
            endless and any(np.ptp(table, axis=0).any() for table in own)
        )

    def touches(self, *keys: str) -> bool:
        parts = (
            [part for key, part in self.effects.series.parts.items() if key in keys]
            if self.told
            else []
        )
        return any(part.start <= i < part.stop for part in parts for i in self.told)

    @cached_property
    def varies(self) -> bool:
        """Whether any series may differ from step to step."""
        stated = np.delete(self.effects.series.stated, list(self.told), axis=1)
        moving = (told.later or np.ptp(told.values) for told in self.told.values())
        return any(moving) or bool(np.ptp(stated, axis=0).any())

    def values(self, steps: Indices) -> Array:
        """All the columns at `steps`, which may lie beyond the horizon."""
        stated = self.effects.series.stated
        table = stated[steps.clip(None, len(stated) - 1)]
        for i, (first, values, later) in self.told.items():
            table[:, i] = values[(steps - first).clip(0, len(values) - 1)]
            for j in np.flatnonzero(steps >= first + len(values)).tolist() if later else ():
                table[j, i] = later(int(steps[j]))  # type: ignore[misc]
        return table

    def changes(self, k: int, count: int) -> Array:
        """From the problem's own values, in `count` steps from `k`. Its last input's are held."""
        stated, steps = self.effects.series.stated, np.arange(k, k + count)
        return self.values(steps) - stated[steps.clip(None, len(stated) - 2)]

    def pushes(self, k: int, count: int) -> Array | None:
        """What a new forecast adds to the next state, in `count` steps from `k`."""
        return (
            self.effects.pushes(k, self.changes(k, count)) if self.touches("disturbance") else None
        )

    def slope(self, window: Window, stop: int, held: Array) -> Array:
        """What the cost-to-go's q gains at step `stop`. An endless one has the values `held`."""
        stated, reach = self.effects.series.stated, window.memory
        if window.endless:
            return self._slopes_from(window, 0, held - stated[: reach + 1])[0]
        # One pass serves many steps.
        first, slopes = self._slopes
        if not 0 <= stop - first < min(len(slopes), reach):
            steps = np.arange(stop, min(stop + 2 * reach + 1, len(stated)))
            self._slopes = stop, self._slopes_from(window, stop, self.values(steps) - stated[steps])
        return self._slopes[1][stop - self._slopes[0]]

    def _slopes_from(self, window: Window, first: int, changes: Array) -> Array:
        program, law, steps = (
            window.beyond,
            window.cost_to_go,
            slice(first, first + len(changes) - 1),
        )
        c, centre, price, _ = self.effects.shifts(first, changes)
        slopes = price / 2 - apply(program.mean_root[first : steps.stop + 1], centre)
        A, B, gains = program.A[steps], program.B[steps], law.gains[steps]
        slopes[:-1] += apply(transpose(np.dstack([B, A])), apply(law.P[1:][steps], c[:-1]))
        feedback = Feedback(gains, law.factors[steps], A + B @ gains, law.P)
        return descent(program._replace(B=B), feedback, slopes)[1]

    def window_at(self, window: Window, k: int) -> tuple[Program, slice]:
        """What `window` sees from step `k`, as its `at` gives it."""
        start, whole = window.start(k), window.whole
        stop = min(start + window.length, len(whole.A))
        values = self.values(np.arange(k, k + stop - start + 1))
        changes = values - self.effects.series.stated[start : stop + 1]
        c, centre, price, extra = self.effects.shifts(start, changes)
        slope = None
        if stop < len(whole.A):
            centre[-1], price[-1], slope = 0, 0, self.slope(window, stop, values[-1])
        part, kept = window.at(start, slope, priced=self.touches("input_price", "state_price"))
        columns, rows = self.effects.of_face[kept], part.rows
        return part._replace(
            c=part.c + c[:-1],
            centre=part.centre + centre,
            price=part.price + price,
            extra_cost=part.extra_cost + extra,
            rows=rows._replace(b=rows.b + np.where(columns < 0, 0, changes[rows.step, columns])),
        ), kept
