"""Show how far a study has come, by the clock, since one chunk may take minutes."""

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
    """While entered, a thread shows `done` of `total` trials on standard error."""

    def __init__(self, done: int, total: int) -> None:
        self.done, self._initial, self._total = done, done, total
        self._over = threading.Event()
        live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._thread = threading.Thread(target=self._bar if live else self._lines, daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def _ticks(self) -> Iterator[float]:
        start = time.monotonic()
        while not self._over.wait(TICK):
            yield time.monotonic() - start

    def _bar(self) -> None:
        pace = {"delay": TICK / 2, "mininterval": 0, "miniters": 0, "smoothing": 0}
        with tqdm(
            total=self._total, initial=self._initial, unit=" trials", leave=False, **pace
        ) as bar:
            for _ in self._ticks():
                bar.update(self.done - bar.n)

    def _lines(self) -> None:
        due, shown = FIRST_LINE, self._initial
        for seconds in self._ticks():
            done = self.done
            first_trials = seconds >= FIRST_LINE and shown == self._initial < done
            if seconds >= due or first_trials:
                line = tqdm.format_meter(
                    done, self._total, seconds, ncols=0, unit=" trials", initial=self._initial
                )
                print(line, file=sys.stderr, flush=True)
                due, shown = seconds + BETWEEN_LINES, done
