"""Show how far a study has come, by the clock, since one chunk or one solve may take minutes."""

import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from experiments.workers.beacon import under_way

# Seconds between redrawings of a terminal's line.
TICK = 0.3
# In a log file every line stays, so there the first waits this many seconds, and the others longer:
# by a tenth of the time so far, within these limits.
FIRST_LINE, BETWEEN_LINES = 2.0, (4.0, 60.0)


class Ticker:
    """While entered, a thread shows on standard error what is being waited for."""

    def __init__(self, what: str = "") -> None:
        self._what, self._start, self._over = what, time.monotonic(), threading.Event()
        live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._thread = threading.Thread(target=self._redraw if live else self._log, daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def _text(self, seconds: float, width: int) -> str:
        return f"{self._what}: {seconds:.0f} s" if seconds >= FIRST_LINE else ""

    def _begun(self) -> bool:
        """Whether there is first news, which a log gets at once."""
        return False

    def _ticks(self) -> Iterator[float]:
        while not self._over.wait(TICK):
            yield time.monotonic() - self._start

    def _redraw(self) -> None:
        drawn = 0
        for seconds in self._ticks():
            width = shutil.get_terminal_size().columns - 1
            if text := self._text(seconds, width):
                print("\r" + text, end="", file=sys.stderr, flush=True)
                drawn = width
        if drawn:
            print("\r" + " " * drawn, end="\r", file=sys.stderr, flush=True)

    def _log(self) -> None:
        due, told, (least, most) = FIRST_LINE, False, BETWEEN_LINES
        for seconds in self._ticks():
            if seconds >= due or (seconds >= FIRST_LINE and self._begun() and not told):
                due, told = seconds + min(max(seconds / 10, least), most), self._begun()
                print(self._text(seconds, 0), file=sys.stderr, flush=True)


class Progress(Ticker):
    """How many of `total` trials are done, and how far those under way have come.

    Attributes
    ----------
    folder : Path or None
        While entered, where chunks leave their `beacon`.
    """

    folder: Path | None = None

    def __init__(self, done: int, total: int) -> None:
        super().__init__()
        self._done, self._initial, self._total, self._rate = done, done, total, 0.0

    def __enter__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="smpc-progress-"))
        super().__enter__()

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        shutil.rmtree(self.folder or "", ignore_errors=True)

    def add(self, trials: int) -> None:
        # The pace is taken now, so that the time left does not grow while a chunk is under way.
        seconds = max(time.monotonic() - self._start, 1e-6)
        self._rate = (self._done + trials - self._initial) / seconds
        self._done += trials

    def _begun(self) -> bool:
        return self._done > self._initial

    def _text(self, seconds: float, width: int) -> str:
        trials, done = under_way(self.folder) if self.folder else (0, 0.0)
        steps = f"{done / trials:.1%} of the steps of the next {trials}" if trials else None
        plain = "utf" not in (sys.stderr.encoding or "").lower()
        look = {"ncols": width, "ascii": plain, "unit": " trials", "rate": self._rate}
        return str(tqdm.format_meter(self._done, self._total, seconds, postfix=steps, **look))
