"""Read a column of dates and times, where it matters which instant each is."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from experiments.scenario.files.cells import MONTHS, as_number, is_number
from smpc.linalg import Array

HOUR, DAY = 3600.0, 86400.0
_EPOCH = date(1970, 1, 1).toordinal()
_COMMON_YEAR = 2001
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T: ]?([0-2]\d)([0-5]\d)?([0-5]\d)?)?(?![\d:])"
)
_NAME = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATE = re.compile(
    r"\d{1,4}[-/.年]\d\d?[-/.月]\d{1,4}|^\d{4}-\d\d$|^\d+ days?"
    rf"|{_NAME}[- ]\d\d?,? \d{{4}}|\d\d?\.?[- /]?{_NAME}(?:[- /]?(?:\d{{4}}|\d\d)(?![:\d]))?",
    re.I,
)
_TIME = re.compile(r"(\d+)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\b)?", re.I)
# A number is an hour only in a time of day, or alone, as in "14", "2 pm" and "14 - 15".
_HAS_TIME = re.compile(r"(?<!:)\d:\d\d(?!\.\d)|^[ T]*\d\d? ?(- ?\d\d?|[ap]\.?m\.?)? *$", re.I)
# Without the seconds or the T, 00:00-01:00 is an interval.
_OFFSET = re.compile(r"(?:(?:T\d\d|:\d\d):\d\d[.\d]* ?(?=-)|(?=\+))([+-]\d\d?):?(\d\d)?\b")
_UTC = re.compile(r"\dZ\b|\b(UTC|GMT)\b")


class Instants(NamedTuple):
    """Seconds since 1970, which are NaN for a cell that is no time."""

    wall: Array  # as the clock shows them
    offset: Array  # of that clock from UTC, or NaN where none is given
    dated: bool

    @property
    def utc(self) -> Array:
        return self.wall - np.nan_to_num(self.offset)


def seconds(cells: Sequence[str]) -> Array | None:
    """Each cell's instant since 1970, or its number. None if they are neither."""
    if are_numbers(cells):
        return np.array(list(map(as_number, cells)))
    read = instants(cells)
    return read.utc if read.dated and np.isfinite(read.wall).all() else None


def are_numbers(cells: Sequence[str]) -> bool:
    """Whether `cells` are plain numbers, and not dates such as 20260115."""
    return all(map(is_number, cells)) and not all(map(_COMPACT.fullmatch, cells))


def instants(cells: Sequence[str]) -> Instants:
    """Where 01/02/2026 has two readings, it is the one in which the cells lie nearer together."""
    days, times, offsets = zip(*map(_split, cells), strict=True)
    readings = [_wall(days, times, day_first) for day_first in (True, False)]
    wall = min(readings, key=lambda t: (np.isnan(t).sum(), np.ptp(np.nan_to_num(t))))
    return Instants(wall, np.array(offsets), any(day and "day" not in day for day in days))


def in_one_year(wall: Array) -> Array:
    """The same days and times in a year that has no 29 February."""
    days = (np.nan_to_num(wall) // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    same = np.datetime64(f"{_COMMON_YEAR}-01") + months.astype(int) % 12
    return wall + DAY * (same.astype(days.dtype) - months.astype(days.dtype)).astype(float)


def _split(cell: str) -> tuple[str, float, float]:
    """A cell's date as text, its time of day and its offset. An interval gives its beginning."""
    if compact := _COMPACT.match(cell):
        cell = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + cell[compact.end() :]
    day = _DATE.search(cell)
    rest = _DATE.sub(" ", cell)
    if not (time := _HAS_TIME.search(rest) and _TIME.search(rest)):
        return (day[0], 0.0, np.nan) if day else ("", np.nan, np.nan)
    hours = float(time[1]) % 12 + 12 * (time[4] in "pP") if time[4] else float(time[1])
    since_midnight = HOUR * hours + 60 * float(time[2] or 0) + as_number(time[3] or "0")
    offset = 0.0 if _UTC.search(rest) else np.nan
    if shift := _OFFSET.search(rest):
        offset = HOUR * int(shift[1]) + 60 * int(shift[1][0] + (shift[2] or "0"))
    return day[0] if day else "", since_midnight, offset


def _wall(days: Sequence[str], times: Sequence[float], day_first: bool) -> Array:
    wall, midnight, before = np.empty(len(days)), 0.0, -np.inf
    for i, (day, time) in enumerate(zip(days, times, strict=True)):
        if day:
            midnight = _midnight(day, day_first)
        elif time < before - DAY / 2:
            midnight += DAY
        wall[i], before = midnight + time, time
    return wall


@lru_cache(maxsize=4096)
def _midnight(text: str, day_first: bool) -> float:
    parts = re.findall(r"\d+", text)
    numbers = [int(part[:9]) for part in parts]
    if "day" in text.lower():  # a duration, as pandas writes it
        return DAY * numbers[0]
    if named := [i for i, name in enumerate(MONTHS, 1) if re.search(name, text, re.I)]:
        day, month, year = numbers[0], named[0], (*numbers, _COMMON_YEAR)[1]
    elif len(parts[0]) == 4:
        year, month, day = (*numbers, 1)[:3]
    else:
        day, month, year = numbers if day_first or "." in text else np.take(numbers, [1, 0, 2])
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        return DAY * (date(year, month, day).toordinal() - _EPOCH)
    except ValueError:
        return np.nan
