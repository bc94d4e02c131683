"""Recognise the columns of dates, times and steps, which label a table's rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from experiments.scenario.files.cells import as_number, is_date, is_number

_TIME = (
    r"(date|time)+(stamp|step)?s?|steps?|index|idx|samples?|stage|period|unnamed|epoch|t|k"
    r"|(second|sec|minute|hour|hr|day|week|month|year)s?"
    r"|(uhr)?zeit|datum|stunde|schritt|temps|heure|tiempo|hora|fecha|tempo|tijd"
)
_BESIDE = r"[mµun]?s|min|[hd0]|of|in|no|nr|number|utc|local|unix|elapsed|sim|start|end|ending"
UNITS = {
    "µs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
    "weeks": 604800.0,
}
_SPELLINGS = {
    "µs": "[µμu]s",
    "ms": "ms",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?|stunde|heure",
    "d": "d|days?",
    "weeks": "weeks?",
}


def seconds_in(unit: str) -> float | None:
    """The length of a unit such as "min" or "hours"."""
    return next((UNITS[u] for u, s in _SPELLINGS.items() if re.fullmatch(s, unit, re.I)), None)


def unit_of(heading: str) -> float | None:
    """The seconds in one unit of a column such as "Time (min)" or "hour of day"."""
    return next(filter(None, map(seconds_in, re.findall(r"[^\W_]+", heading))), None)


def counts_steps(heading: str) -> bool:
    """Whether a clock's heading is one such as "step" or "k", which says nothing of time."""
    counts = r"step|index|idx|sample|stage|period|unnamed|schritt|month|year|\bk\b"
    return bool(re.search(counts, heading, re.I))


def names_time(heading: str) -> bool:
    """Whether `heading` is one such as "Time (s)", "t_ms" or "hour of day", but not "t (°C)"."""
    words = re.findall(r"[^\W_]+", heading.casefold())
    rest = [word for word in words if not re.fullmatch(_TIME, word)]
    return len(rest) < len(words) and all(re.fullmatch(_BESIDE, word) for word in rest)


def is_clock(headings: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether a column holds dates, or is headed as a time and runs like one."""
    if not is_number(cells[len(cells) // 2]) and 2 * sum(map(is_date, cells)) > len(cells):
        return True
    heading = next(filter(names_time, headings), None)
    if heading is None:
        return False
    if not any(map(is_number, cells)):
        return any(cells)
    times = [as_number(cell) for cell in cells if is_number(cell)]
    plain = "time" in heading.casefold()
    if len(times) < 3:
        return plain and times[0] == 0
    if heading.isupper() and len(heading) == 1 and times[0] != 0:  # `T` is mostly a temperature
        return False
    # Words such as "day" may head limits too, so their values must run as a clock does.
    changes = [round(b - a, 9) for a, b in pairwise(times)]
    changes = [change + 24 if -24 < change <= -18 else change for change in changes]  # midnight
    usual, count = Counter(changes).most_common(1)[0]
    if (usual > 0 or (usual < 0 and len(heading) > 1)) and count > 0.7 * len(changes):
        return True
    rising = sum(change > 0 for change in changes) > 0.7 * len(changes)
    return (rising and (plain or len(times) > 5)) or (plain and runs_backwards(cells))


def runs_backwards(cells: Sequence[str]) -> bool:
    """Whether the newest row comes first. From row to row mostly one part of a date changes."""
    times = [
        [as_number(cell)] if is_number(cell) else list(map(float, re.findall(r"\d+", cell)))
        for cell in cells
    ]
    falling = sum(a > b for a, b in pairwise(times))
    return falling > 1 and falling > 0.7 * (len(times) - 1)
