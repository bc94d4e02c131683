"""The outcomes of consecutive trials: the unit that workers compute and folders store."""

import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from smpc.feedback.live import plans_whole
from smpc.linalg import Array, Indices, Mask
from smpc.lowering.lowered import Lowered

MAX_TRIALS = 500
# The numbers that one batch may hold at a time, 64 MB of them.
MAX_NUMBERS = 8_000_000
# The first chunks end here. They show early that all is well, and how fast it goes.
_FIRST_ENDS = (20, 100, 260)


class Record(NamedTuple):
    """One controller's outcomes. The first axis of each array runs over the trials.

    Attributes
    ----------
    violated : (trials, ⌈p/8⌉)
        Packed bits.
    solves : (trials, 6)
        In the order of `smpc.feedback.counts.COUNTS`.
    states, inputs
        Only of the trials that keep their trajectories, which are the first.
    limited : (trials,)
        At how many steps a hard limit changed the input. Empty if that is not known or none can.
    estimates, disturbances : (kept, N, unknown entries)
        The estimate of the model's unknown disturbance, and the truth. Empty if it has none. The
        estimates go on with the uncertain parameters, less their means.
    metrics : (trials, metrics)
        In the sorted order of their names.
    """

    cost: Array
    terminal_state: Array
    violated: np.ndarray
    diverged_at: Indices
    solves: Indices
    states: Array
    inputs: Array
    seconds: Array
    limited: Indices = np.empty(0, np.int64)
    estimates: Array = np.empty((0, 0, 0))
    disturbances: Array = np.empty((0, 0, 0))
    metrics: Array = np.empty((0, 0))

    def violations(self, halfspaces: int) -> Mask:
        """`violated` unpacked, `(trials, p)`."""
        return np.unpackbits(self.violated, axis=1, count=halfspaces).view(bool)


class Chunk(NamedTuple):
    """The trials' importance weights, a record for each controller, and any parameters' draws."""

    weights: Array
    records: list[Record]
    parameters: Array = np.empty((0, 0))

    def part(self, start: int, stop: int | None = None) -> "Chunk":
        """Some of the trials, counted from the chunk's first."""
        records = [Record._make(array[start:stop] for array in record) for record in self.records]
        return Chunk(self.weights[start:stop], records, self.parameters[start:stop])


def join(chunks: Sequence[Chunk]) -> Chunk:
    """Consecutive chunks as one."""
    per_controller = zip(*(chunk.records for chunk in chunks), strict=True)
    return Chunk(
        np.concatenate([chunk.weights for chunk in chunks]),
        [Record._make(map(_stacked, zip(*same, strict=True))) for same in per_controller],
        np.concatenate([chunk.parameters for chunk in chunks]),
    )


def _stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    """An array that an earlier release left out of some chunks is left out of them all."""
    return (
        np.concatenate(parts) if len({part.shape[1:] for part in parts}) == 1 else np.empty((0, 0))
    )


def in_blocks(chunks: Iterable[Chunk], size: int) -> Iterator[Chunk]:
    """The same trials, `size` at a time. Sums over these round alike however they were cut."""
    waiting: list[Chunk] = []
    for chunk in chunks:
        waiting.append(chunk)
        while sum(len(c.weights) for c in waiting) >= size:
            whole = join(waiting)
            yield whole.part(0, size)
            waiting = [whole.part(size)]
    if any(len(chunk.weights) for chunk in waiting):
        yield join(waiting)


def batch_size(lowered: Lowered, resolves: bool, window: int | None = None) -> int:
    """How many trials to simulate at a time, within the bound on memory."""
    (N, n, m, _, faces, _), rows = lowered.size, len(lowered.problem.halfspaces)
    if not plans_whole(lowered.problem, window):
        # Each batch builds every step's program anew, so a long run needs wide ones.
        return max(1, min(MAX_TRIALS, 4 * MAX_NUMBERS // (N * (2 * n + m))))
    # A re-solving controller holds about four policies a trial, each with its gains.
    numbers = 4 * N * (resolves * n * m + 2 * n + m) + rows * (n + 8)
    numbers += 12 * resolves * (faces - rows)
    return max(1, min(MAX_TRIALS, MAX_NUMBERS // numbers))


def missing(done: Iterable[range], trials: int, size: int) -> list[range]:
    """The chunks, of at most `size`, that complete `done` to the first `trials` trials."""
    chunks, start = [], 0
    for have in [*sorted(done, key=lambda r: r.start), range(trials, trials)]:
        while start < min(have.start, trials):
            ends = [(start // size + 1) * size, have.start, trials, *_FIRST_ENDS]
            chunks.append(range(start, min(end for end in ends if end > start)))
            start = chunks[-1].stop
        start = max(start, have.stop)
    return chunks


def pack(arrays: dict[str, Any]) -> bytes:
    """Arrays as the bytes of an .npz file."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> dict[str, Any]:
    """The reverse of `pack`. Raises ValueError on damage, and never unpickles."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # Reading a member to its end is what checks its CRC.
            members = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
        return {name: np.load(io.BytesIO(npy), allow_pickle=False) for name, npy in members.items()}
    except MemoryError:
        raise
    except Exception as error:  # Damage shows as any of a dozen types, from zipfile, zlib or NumPy.
        raise ValueError(str(error) or type(error).__name__) from None


def encode(chunk: Chunk, study: str, trials: range) -> bytes:
    """A chunk's file, labelled with the study and the trials that it belongs to."""
    arrays = {
        f"{i}/{field}": array
        for i, record in enumerate(chunk.records)
        for field, array in record._asdict().items()
        if array is not Record._field_defaults.get(field)
    }
    arrays |= {"parameters": chunk.parameters} if chunk.parameters.size else {}
    label = {"study": study, "trials": [trials.start, trials.stop]}
    return pack({**label, "weights": chunk.weights, **arrays})


def decode(data: bytes, study: str, trials: range, controllers: int) -> Chunk:
    """The reverse of `encode`. Raises ValueError if the file is damaged or misplaced."""
    defaults = Record._field_defaults.items()
    arrays = {f"{i}/{field}": empty for i in range(controllers) for field, empty in defaults}
    arrays |= unpack(data)
    try:
        if str(arrays["study"]) != study or arrays["trials"].tolist() != [
            trials.start,
            trials.stop,
        ]:
            raise ValueError("it belongs to another study, or to other trials")
        records = [
            Record._make(arrays[f"{i}/{field}"] for field in Record._fields)
            for i in range(controllers)
        ]
        return Chunk(arrays["weights"], records, arrays.get("parameters", np.empty((0, 0))))
    except KeyError as key:
        raise ValueError(f"it lacks {key}") from None
