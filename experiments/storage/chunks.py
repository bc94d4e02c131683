"""Where a study's chunks are: in its folder, or in memory when it has none."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from experiments.preparation import Settings
from experiments.simulation.chunk import Chunk, decode, encode, join, missing
from experiments.storage.files import write_bytes
from smpc import InputError


class ChunkStore:
    """The files of a study's chunks, by the trials that each holds."""

    def __init__(self, settings: Settings, folder: Path | None) -> None:
        self.study = settings.digest
        self.folder = folder
        self._controllers = len(settings.controllers)
        self._memory: dict[range, bytes] = {}

    def stored(self) -> list[range]:
        """The trials of each chunk, in order."""
        if self.folder is None:
            found = list(self._memory)
        else:
            names = (path.name for path in (self.folder / "chunks").glob("*.npz"))
            matches = (re.fullmatch(r"(\d{9,})-(\d{9,})\.npz", name) for name in names)
            found = [range(int(match[1]), int(match[2])) for match in matches if match]
        return sorted(found, key=lambda trials: trials.start)

    def complete(self) -> int:
        """How many trials there are before the first gap."""
        stored = self.stored()
        end = max((trials.stop for trials in stored), default=0)
        return next((gap.start for gap in missing(stored, end, end)), end)

    def write(self, trials: range, data: bytes) -> None:
        if self.folder is None:
            self._memory[trials] = data
        else:
            write_bytes(self._path(trials), data)

    def write_joined(self, pieces: dict[range, bytes]) -> None:
        """Write the files of adjoining trials as one chunk."""
        order = sorted(pieces, key=lambda trials: trials.start)
        whole = join([decode(pieces[part], self.study, part, self._controllers) for part in order])
        trials = range(order[0].start, order[-1].stop)
        self.write(trials, encode(whole, self.study, trials))

    def read(self, trials: range) -> Chunk:
        try:
            data = self._memory[trials] if self.folder is None else self._path(trials).read_bytes()
            return decode(data, self.study, trials, self._controllers)
        except (OSError, ValueError) as error:
            damage = InputError(str(self._path(trials)), f"is damaged ({error})")
            damage.add_note("Running the study again computes it afresh.")
            raise damage from None

    def first(self, count: int) -> Iterator[Chunk]:
        """The first `count` trials, each once, a chunk at a time."""
        done = 0
        for trials in self.stored():
            if trials.start <= done < min(trials.stop, count):
                yield self.read(trials).part(done - trials.start, count - trials.start)
                done = trials.stop
        if done < count:
            cause = (
                f"the chunk from trial {done} on is missing; running the study again computes it"
            )
            raise InputError(str(self.folder), cause)

    def trial(self, index: int) -> Chunk:
        """One of the trials before the first gap."""
        trials = next(trials for trials in self.stored() if index in trials)
        return self.read(trials).part(index - trials.start, index - trials.start + 1)

    def damaged(self) -> list[range]:
        """Read every chunk, and name those that cannot be read."""
        found = []
        for trials in self.stored():
            try:
                self.read(trials)
            except InputError as error:
                logging.getLogger("smpc").warning("%s %s.", error.field, error.cause)
                found.append(trials)
        return found

    def discard(self, trials: range) -> None:
        self._path(trials).unlink()

    def _path(self, trials: range) -> Path:
        return Path(self.folder or "", "chunks", f"{trials.start:09d}-{trials.stop:09d}.npz")
