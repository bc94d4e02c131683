"""Show how far a study has come, by the clock, since one chunk may take minutes."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator

from tqdm import tqdm

# Seconds between redrawings of a terminal's bar.
TICK = 0.3
# In a log file every line stays, so there the first waits this many seconds, and the others longer.
FIRST_LINE, BETWEEN_LINES = 2.0, 10.0


class Progress:
    """While entered, a thread shows on standard error how many of `total` trials are done."""

    def __init__(self, done: int, total: int) -> None:
        self._done, self._initial, self._total = done, done, total
        self._start, self._rate = time.monotonic(), 0.0
        self._over = threading.Event()
        live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._thread = threading.Thread(target=self._bar if live else self._lines, daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def add(self, trials: int) -> None:
        # The pace is taken now, so that the time left does not grow while a chunk is under way.
        seconds = max(time.monotonic() - self._start, 1e-6)
        self._rate = (self._done + trials - self._initial) / seconds
        self._done += trials

    def _ticks(self) -> Iterator[float]:
        while not self._over.wait(TICK):
            yield time.monotonic() - self._start

    def _meter(self, seconds: float, width: int) -> str:
        plain = "utf" not in (sys.stderr.encoding or "").lower()
        look = {"ncols": width, "ascii": plain, "unit": " trials", "rate": self._rate}
        return str(tqdm.format_meter(self._done, self._total, seconds, **look))

    def _bar(self) -> None:
        width = 0
        for seconds in self._ticks():
            width = shutil.get_terminal_size().columns - 1
            print("\r" + self._meter(seconds, width), end="", file=sys.stderr, flush=True)
        if width:
            print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)

    def _lines(self) -> None:
        due, shown = FIRST_LINE, self._initial
        for seconds in self._ticks():
            first_trials = seconds >= FIRST_LINE and shown == self._initial < self._done
            if seconds >= due or first_trials:
                due, shown = seconds + BETWEEN_LINES, self._done
                print(self._meter(seconds, 0), file=sys.stderr, flush=True)
