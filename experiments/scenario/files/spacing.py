"""How far apart a table's rows are, and whether that is the model's step."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from math import isclose

from experiments.scenario.files.clocks import UNITS
from experiments.scenario.files.timeline import JITTER, Timeline

_REMEDY = '`hold` or `interpolate` gives it the model\'s step, as in hold = "15 min"'


@dataclass(frozen=True)
class Spacing:
    """The time from each value that a table gives to the next."""

    rows: str  # which, as in "day.csv, line 2 to 25"
    step: float
    unit: float | None  # in seconds

    def __str__(self) -> str:
        return f"a step of {duration(self.step, self.unit)} ({self.rows})"

    def fits(self, dt: float) -> bool:
        """`dt` has no unit, so any will do."""
        units = [self.unit] if self.unit else UNITS.values()
        ratios = {unit / other for unit in units for other in UNITS.values()}
        return any(isclose(self.step * ratio, dt, rel_tol=JITTER / 2) for ratio in ratios)


def duration(time: float, unit: float | None) -> str:
    """In the largest unit that makes it a whole number, as in "90 min"."""
    if unit is None:
        return f"{time:.4g}"
    counts = {name: time * unit / UNITS[name] for name in ("d", "h", "min", "s")}
    whole = (name for name, n in counts.items() if n >= 1 and isclose(n, round(n), rel_tol=2e-3))
    name = next(whole, "d" if counts["d"] > 7 else "s")
    return f"{counts[name]:.4g} {name}"


def faults(timeline: Timeline, places: list[str]) -> str:
    """Name the first few of the rows that are not one step after the row before."""

    def fault(i: int) -> str:
        interval = timeline.intervals[i - 1]
        if interval > 0:
            return f"{places[i]} comes {duration(interval, timeline.unit)} after {places[i - 1]}"
        if interval <= 0:
            verb = "comes before" if interval else "repeats the time of"
            return f"{places[i]} {verb} {places[i - 1]}"
        return f"{places[i - 1]} or {places[i]} has no time that can be read"

    rows = timeline.uneven
    return "; ".join(map(fault, rows[:3])) + f"; and {len(rows) - 3} more" * (len(rows) > 3)


def warn_of_other_steps(spacings: Mapping[str, Spacing], dt: float | None) -> None:
    """Warn of each table whose step is not `dt`, or not that of the first that is."""
    first: tuple[str, float] | None = None
    for at, spacing in spacings.items():
        if dt and not spacing.fits(dt):
            other = f"`dt` is {dt:g}"
        elif spacing.unit is None:
            continue
        elif first is None:
            first = at, spacing.step * spacing.unit
            continue
        elif isclose(spacing.step * spacing.unit, first[1], rel_tol=JITTER / 2):
            continue
        else:
            other = f"{first[0]} has one of {duration(first[1], 1)}"
        text = f"{at}: has {spacing}, but {other}, and each value is taken as one step"
        warnings.warn(text if at == "forecasts" else f"{text}. {_REMEDY}", stacklevel=3)
