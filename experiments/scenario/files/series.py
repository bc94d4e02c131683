"""Read a table as a series in time: check that its rows are a step apart, or resample them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from experiments.scenario.files.references import Reference
from experiments.scenario.files.resampling import Resampling
from experiments.scenario.files.selection import first_row
from experiments.scenario.files.spacing import Spacing, duration, faults
from experiments.scenario.files.tables import Table
from experiments.scenario.files.timeline import Timeline, timeline_of, turned, without_skipped_hours
from smpc.linalg import Array

Values = Array | dict[str, Array]
Selector = Callable[[Table, Reference], Values]
_MISSING = (-999, -9900, -9999, -99999)  # what weather services and loggers write for no value


@dataclass(frozen=True)
class Series:
    """A table's values. Where it has times, also their spacing and the calendar that they give."""

    values: Values
    spacing: Spacing | None = None
    calendar: tuple[float, float] | None = None


def read_series(table: Table, reference: Reference, select: Selector) -> Series:
    """`select` takes the numbers from the rows that `reference` names."""
    skipped: list[int] = []
    if timed := timeline_of(table):
        table, timed, skipped = without_skipped_hours(table, timed)
    numbers = np.arange(len(table.rows), dtype=float)
    first = first_row(table, reference.start)
    timeline = (timed or Timeline(numbers, numbers, None, counted=True))[first:]
    remark = ""
    if option := reference.resampling:
        step = option.step_in(timeline.unit, timeline.dated)
        positions = _positions(table, first, timeline, option, step, reference.rows)
        timeline = timeline[: int(np.ceil(positions[-1])) + 1]
        values = select(table, replace(reference, rows=len(timeline.times)))
        _check_values(table, values)
        values = _resampled(table, values, option, positions)
        own = f"rows {duration(timeline.step, timeline.unit)} apart"
        remark = f"; {'held' if option.holds else 'interpolated'} from "
        remark += own if timeline.step > 0 and not timeline.uneven else "its rows"
    else:
        values, timeline = select(table, reference), timeline[: reference.rows]
        if timed:
            _check_values(table, values)
        elif (across := turned(table)) and (times := timeline_of(across)):
            table, timeline, first = across, times, 0
        step = timeline.step
        _check_times(table, first, timeline)
    if timeline.counted or not step > 0:
        return Series(values)

    top, bottom = table.rows[first].line, table.rows[first + len(timeline.times) - 1].line
    if inside := [line for line in skipped if top < line < bottom]:
        remark += f"; {table.grid.place(inside[0])} is the hour that the clocks skip"
    rows = f"{table.grid.source}, {table.grid.place(top)} to {bottom}{remark}"
    start = float(timeline.times[0])
    calendar = (start, step) if timeline.dated and np.isfinite(start) else None
    return Series(values, Spacing(rows, step, timeline.unit), calendar)


def _positions(
    table: Table, first: int, timeline: Timeline, option: Resampling, step: float, count: int | None
) -> Array:
    """Where the steps lie among the rows from `first` on, which must be in order that far."""
    sound = int(np.append(timeline.intervals > 0, False).argmin())
    intervals = timeline.intervals[:sound]
    if sound < len(timeline.intervals) and (count is None or (count - 1) * step > intervals.sum()):
        places = [table.grid.place(row.line) for row in table.rows[first + sound :][:2]]
        raise table.error(f"cannot be resampled, as {faults(timeline[sound : sound + 2], places)}")
    return option.positions(intervals, np.nan_to_num(timeline.step, nan=step), step, count)


def _resampled(table: Table, values: Values, option: Resampling, positions: Array) -> Values:
    if isinstance(values, dict):
        return {name: option.at(positions, column) for name, column in values.items()}
    if len(values) != np.ceil(positions[-1]) + 1 or turned(table):
        raise table.error("can be resampled only if its times run down the page")
    return option.at(positions, values)


def _check_times(table: Table, first: int, timeline: Timeline) -> None:
    if not (uneven := timeline.uneven):
        return
    lines = [row.line for row in table.rows[first:]]
    for i in uneven:
        if lines[i] - 1 in table.grid.empty and timeline.intervals[i - 1] > timeline.step:
            raise table.error(f"{table.grid.place(lines[i] - 1)} has no value in any cell")
    usual = f"mostly {duration(timeline.step, timeline.unit)} apart, but " * (timeline.step > 0)
    doubt = f"its times are {usual or 'not in order: '}"
    doubt += faults(timeline, list(map(table.grid.place, lines)))
    remedy = "mend the table, or resample it with `hold` or `interpolate`"
    warnings.warn(f"{table.error(doubt)}. Each is taken as one step; {remedy}", stacklevel=2)


def _check_values(table: Table, values: Values) -> None:
    numbers = np.hstack(list(values.values())) if isinstance(values, dict) else values
    if (marked := np.isin(numbers, _MISSING)).any() and not marked.all():
        doubt = f"holds {numbers[marked][0]:g}, which often marks a missing value"
        warnings.warn(f"{table.error(doubt)}. It was read as a number", stacklevel=2)
