"""Whether a jump in local times is the clocks changing. A table seldom names its time zone."""

import zoneinfo
from datetime import datetime, timedelta
from functools import cache, lru_cache
from itertools import product

from experiments.scenario.files.times import DAY, HOUR

_EPOCH = datetime(1970, 1, 1)


def clocks_changed(before: float, after: float, step: float) -> bool:
    """Whether two local times, in seconds since 1970, are just `step` apart in some time zone."""
    jump = after - before - step
    if not (abs(abs(jump) - HOUR) < 1 and 0 < before < 1e10 and step <= 7 * DAY):
        return False
    times = [_EPOCH + timedelta(seconds=time) for time in (before, after)]
    for zone in _zones_that_change(times[0].year):
        # An hour that occurs twice has two offsets.
        offsets = [{_offset(zone, time.replace(fold=fold)) for fold in (0, 1)} for time in times]
        if any(abs(new - old - jump) < 1 for old, new in product(*offsets)):
            return True
    return False


def _offset(zone: zoneinfo.ZoneInfo, time: datetime) -> float:
    return (zone.utcoffset(time) or timedelta()).total_seconds()


@lru_cache(maxsize=64)
def _zones_that_change(year: int) -> list[zoneinfo.ZoneInfo]:
    seasons = [datetime(year, month, 1) for month in (1, 7)]
    return [zone for zone in _zones() if len({_offset(zone, time) for time in seasons}) > 1]


@cache
def _zones() -> list[zoneinfo.ZoneInfo]:
    return [zoneinfo.ZoneInfo(name) for name in zoneinfo.available_timezones()]
