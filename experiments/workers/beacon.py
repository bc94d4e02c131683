"""How far the chunks under way have come. Workers say so in small files, which need no server."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path

# Seconds between a chunk's signs of life. Most chunks end before their first.
BEAT = 0.5


@contextlib.contextmanager
def beacon(folder: Path | None, trials: range) -> Iterator[Callable[[float], None] | None]:
    """Gives a function that takes the share of the chunk's steps that are done."""
    if folder is None:
        yield None
        return
    path, due = folder / str(trials.start), time.monotonic() + BEAT

    def signal(share: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + BEAT
            with contextlib.suppress(OSError):  # A cluster's worker may not share the folder.
                path.write_text(f"{len(trials)} {share:.6f}\n")

    try:
        yield signal
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def under_way(folder: Path) -> tuple[int, float]:
    """How many trials have signalled, and how many whole ones their steps add up to."""
    trials, done = 0, 0.0
    for path in folder.iterdir():
        with contextlib.suppress(OSError, ValueError):  # It is being written, or has just ended.
            count, share = path.read_text().split()
            trials, done = trials + int(count), done + int(count) * float(share)
    return trials, done
