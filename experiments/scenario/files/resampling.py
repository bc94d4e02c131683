"""Hold or interpolate a file's rows, to give one value for each of the model's steps."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.scenario.files.clocks import UNITS, seconds_in
from smpc import InputError
from smpc.arguments import checks, limits
from smpc.linalg import Array


@dataclass(frozen=True)
class Resampling:
    """The option `hold` or `interpolate`, which is `field`."""

    field: str
    step: float
    in_seconds: bool  # and otherwise in the unit of the file's times, or in rows

    @classmethod
    def parse(cls, field: str, value: Any) -> "Resampling":
        if not isinstance(value, str | bool):
            return cls(field, checks.positive(field, value), False)
        match = re.fullmatch(r" *(\d*\.?\d+)? *([^\W\d]+) *", str(value))
        if not match or not (step := float(match[1] or 1) * (seconds_in(match[2]) or 0)):
            cause = f'must be the model\'s step, such as "15 min", in {", ".join(UNITS)}'
            raise InputError(field, f"{cause}; got {checks.abridged(value)}")
        return cls(field, step, True)

    @property
    def holds(self) -> bool:
        return self.field.endswith("hold")

    def step_in(self, unit: float | None, dated: bool) -> float:
        """The step in the unit of a file's times, which is `unit` seconds."""
        if self.in_seconds and unit is None:
            cause = "has a unit, but the file has no times with one. Give a number: the step in"
            raise InputError(self.field, f"{cause} the file's own time, or 0.25 for four to a row")
        if dated and not self.in_seconds:
            cause = f'needs a unit beside dates and times, as in "{self.step:g} h"'
            raise InputError(self.field, cause)
        return self.step / unit if self.in_seconds and unit else self.step

    def positions(self, intervals: Array, usual: float, step: float, count: int | None) -> Array:
        """The row of each step, or its place between two. The last row is held for `usual`."""
        times = np.concatenate([[0], np.cumsum(intervals)]) / step
        slack = 1e-3  # of a step, for times that were rounded
        most = np.ceil(times[-1] + usual / step - slack) if self.holds else times[-1] + slack + 1
        if count is not None and count > most:
            raise InputError(self.field, f"gives {int(most)} step(s), but `rows` is {count}")
        limits.check_entries(self.field, count or int(min(most, 1e18)))
        steps = np.arange(count or max(1, int(most)))
        if self.holds:
            return np.searchsorted(times, steps + slack).astype(float) - 1
        return np.interp(steps, times, np.arange(len(times))).round(9)

    def at(self, positions: Array, values: Array) -> Array:
        """`values`, which has one entry for each row, at `positions`."""
        limits.check_entries(self.field, len(positions) * values[0].size)
        lower, upper = (values[side(positions).astype(int)] for side in (np.floor, np.ceil))
        moves = lower != upper
        if not np.isfinite(upper[moves] - lower[moves]).all():
            raise InputError(self.field, "cannot lead from a number to `inf`; use `hold`")
        share = (positions % 1).reshape(-1, *[1] * (values.ndim - 1))
        return lower + share * np.subtract(upper, lower, out=np.zeros_like(lower), where=moves)
