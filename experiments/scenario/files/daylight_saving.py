"""Whether a jump in local times is the clocks changing. A table seldom names its time zone."""

from datetime import datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo

from experiments.scenario.files.times import DAY, HOUR

# One for each of the common rules. With every zone, a true gap would too often pass for a change.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)


def clocks_changed(before: float, after: float, step: float) -> bool:
    """Whether two local times, in seconds since 1970, are just `step` apart in one of the zones."""
    jump = after - before - step
    if not (abs(abs(jump) - HOUR) < 1 and 0 < before < 1e10 and step <= 7 * DAY):
        return False

    def moves(zone: ZoneInfo, start: float, end: float) -> bool:
        pairs = product(_offsets(zone, start), _offsets(zone, end))
        return any(abs(new - old - jump) < 1 for old, new in pairs)

    # The days on either side tell an hour that occurs twice from one that never does.
    zones = map(ZoneInfo, _ZONES)
    return any(moves(z, before, after) and moves(z, before - DAY, after + DAY) for z in zones)


def _offsets(zone: ZoneInfo, local: float) -> set[float]:
    """From UTC. Around a change there are two."""
    time = datetime(1970, 1, 1) + timedelta(seconds=local)
    offsets = (zone.utcoffset(time.replace(fold=fold)) for fold in (0, 1))
    return {offset.total_seconds() for offset in offsets if offset is not None}
