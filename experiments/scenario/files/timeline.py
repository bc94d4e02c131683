"""When each row of a table is, and which rows are not one step after the row before."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from experiments.scenario.files.cells import Row, as_number, is_number
from experiments.scenario.files.clocks import counts_steps, unit_of
from experiments.scenario.files.daylight_saving import clocks_changed
from experiments.scenario.files.tables import Table
from experiments.scenario.files.times import DAY, are_numbers, in_one_year, instants
from smpc.linalg import Array

JITTER = 0.1  # of a step: loggers are late, and times are rounded
_CYCLES = (7, 12, 24, 48, 60, 96, 365, 366, 1440, 86400)  # after which a count begins again


@dataclass(frozen=True)
class Timeline:
    """The times of consecutive rows, which are NaN where they cannot be read."""

    times: Array
    wall: Array  # the same as a local clock shows them
    unit: float | None  # of `times`, in seconds
    dated: bool = False
    local: bool = False  # whether daylight saving may move them
    counted: bool = False  # whether they only number the steps

    def __getitem__(self, rows: slice) -> "Timeline":
        return replace(self, times=self.times[rows], wall=self.wall[rows])

    @cached_property
    def step(self) -> float:
        """The usual interval, or NaN if the times never advance."""
        rises = np.sort([rise for rise in np.diff(self.times) if 0 < rise < np.inf])
        if not rises.size:
            return np.nan
        middle = rises[(len(rises) - 1) // 2]
        return float(rises[abs(rises - middle) <= JITTER * middle].mean())

    @cached_property
    def intervals(self) -> Array:
        """From each row to the next, as it would be on a clock that is never set."""
        intervals = np.diff(self.times)
        for i in np.flatnonzero(self._is_off(intervals)).tolist():
            if self._is_set(i):
                intervals[i] = self.step
        return intervals

    @property
    def uneven(self) -> list[int]:
        """The rows that are not one step after the row before."""
        return (1 + np.flatnonzero(self._is_off(self.intervals))).tolist()

    def _is_off(self, intervals: Array) -> np.ndarray:
        return ~(abs(intervals - self.step) <= JITTER * self.step)

    def _is_set(self, i: int) -> bool:
        """Whether the clock, and not the data, jumps after row `i`."""
        before, after = self.wall[i : i + 2]
        if not self.dated:
            return after < before and not self._is_off(after - before + np.array(_CYCLES)).all()
        if self.local and clocks_changed(before, after, self.step):
            return True
        # A typical year takes each month from another year, and its day may end at 24:00.
        ends = np.array([[before, after], [before - 1, after - 1]])
        years = (np.nan_to_num(ends) // DAY).astype("datetime64[D]").astype("datetime64[Y]")
        spliced = np.diff(in_one_year(ends))[years[:, 0] != years[:, 1]]
        return not self._is_off(spliced).all()


def timeline_of(table: Table) -> Timeline | None:
    """None if the table has no times that can be read."""
    if (stamps := table.stamps) and not are_numbers(stamps):
        read = instants(stamps)
        fixed = any(re.search(r"UTC|GMT", table.title(j)) for j in table.clocks)
        local = read.dated and not fixed and bool(np.isnan(read.offset).all())
        timeline = Timeline(read.utc, read.wall, 1.0, read.dated, local)
        # Beside a date that stands for many rows, another column may count them.
        advances = np.diff(read.utc) > 0
        if 2 * np.isfinite(read.wall).sum() > len(stamps):
            return timeline if 2 * advances.sum() > len(advances) else _numbered(table) or timeline
    return _numbered(table)


def _numbered(table: Table) -> Timeline | None:
    # The only label that holds numbers is pandas' index, where a gap is a row that was dropped.
    sides, half = table.clocks or table.labels, len(table.rows) / 2
    columns = [j for j in sides if sum(map(is_number, table.column(j))) > half]
    if not columns:
        return None
    j = min(columns, key=lambda j: counts_steps(table.title(j)))
    times = np.array([as_number(c) if is_number(c) else np.nan for c in table.column(j)])
    times[~(abs(times) < 1e300)] = np.nan
    if (np.diff(times) < 0).sum() > len(times) / 2:  # a countdown, beside a clock that runs on
        times = -times
    counted = j in table.labels or counts_steps(table.title(j))
    return Timeline(
        times, times, None if j in table.labels else unit_of(table.title(j)), counted=counted
    )


def turned(table: Table) -> Table | None:
    """The row of times of a table that runs across the page, as a table of one column."""
    for line, cells in table.grid.rows:
        if line > table.rows[0].line or not table.labels:
            break
        times = [Row(j + 1, [cells[j], "0"]) for j in table.data if j < len(cells)]
        if len(times) > 2:
            grid = replace(table.grid, rows=times, empty=frozenset(), across=True)
            if (found := Table(grid, [[cells[0], ""]], times, ())).clocks:
                return found
    return None


def without_skipped_hours(table: Table, timeline: Timeline) -> tuple[Table, Timeline, list[int]]:
    """Drop the empty rows that stand for the hour that the clocks skip, and give their lines."""
    if not timeline.local:
        return table, timeline, []
    empty = [not any(is_number(row.cell(j)) for j in table.data) for row in table.rows]
    kept, wall = np.ones(len(empty), bool), timeline.wall
    for is_empty, run in groupby(range(len(empty)), empty.__getitem__):
        rows = list(run)
        if is_empty and rows[0] > 0 and rows[-1] + 1 < len(empty):
            before, first, after = wall[[rows[0] - 1, rows[0], rows[-1] + 1]]
            kept[rows] = not (after > first and clocks_changed(before, after, first - before))
    if kept.all():
        return table, timeline, []
    shorter = replace(table, rows=[table.rows[i] for i in np.flatnonzero(kept)])
    lines = [table.rows[i].line for i in np.flatnonzero(~kept)]
    return shorter, replace(timeline, times=timeline.times[kept], wall=wall[kept]), lines
