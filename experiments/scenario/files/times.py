"""Read a column of dates and times, where it matters which instant each is."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from experiments.scenario.files.cells import as_number, is_number
from smpc.linalg import Array

_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4})\b,?\s*(.*)")


def seconds(cells: Sequence[str]) -> Array | None:
    """Each cell's instant since 1970, or its number. None if they are neither.

    Where 01/02/2026 has two readings, it is the one in which the cells lie nearer together.
    """
    if all(map(is_number, cells)):
        return np.array(list(map(as_number, cells)))
    readings = []
    for day_first in (True, False):
        try:
            readings.append(np.array([_instant(cell, day_first) for cell in cells]))
        except ValueError:
            continue
    return min(readings, key=np.ptp, default=None)


def _instant(cell: str, day_first: bool) -> float:
    if match := _DAY_AND_MONTH.fullmatch(cell):
        day, month = match.group(*((1, 3) if day_first or match[2] == "." else (3, 1)))
        cell = f"{match[4]}-{month:0>2}-{day:0>2} {match[5]}".strip()
    if twelve := re.fullmatch(r"(.* )(\d\d?)(:.*?) ?([ap])m", cell, re.I):
        cell = f"{twelve[1]}{int(twelve[2]) % 12 + 12 * (twelve[4] in 'pP')}{twelve[3]}"
    when = datetime.fromisoformat(re.sub(r" (\d):", r" 0\1:", cell.replace("/", "-")))
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def calendar_of(cells: Sequence[str]) -> tuple[float, float] | None:
    """The first instant and the usual step, in seconds, of a column of dates."""
    if len(cells) < 3 or is_number(cells[0]) or (times := seconds(cells[:400])) is None:
        return None
    step = float(np.median(np.diff(times)))
    return (float(times[0]), step) if step > 0 else None
