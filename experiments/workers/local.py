"""Compute chunks in this process, or in local workers."""

import contextlib
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures.process import BrokenProcessPool
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import cloudpickle
import joblib

from experiments.simulation.chunk import encode
from experiments.simulation.simulator import Simulator
from experiments.user_code.copies import pickled
from experiments.user_code.failures import describe_failure
from experiments.workers.beacon import beacon
from experiments.workers.stream import noise_mark, same_noise
from smpc import InputError, SmpcError
from smpc.threads import one_thread

Finished = Generator[tuple[range, bytes], None, None]
"""Each chunk's trials and its file, in the order in which they finish."""

# Unless told how many workers to use, simulate here for this long to learn the pace,
PILOT_SECONDS = 0.3
# and start them only if what remains would take longer than this. Starting takes about 2 s.
WORTHWHILE_SECONDS = 6.0

_worker = threading.local()


class Parcel(NamedTuple):
    """A simulator on its way to workers, which may share no files with this process."""

    study: str
    version: str
    noise: tuple[float, ...]
    pickle: bytes

    @classmethod
    def wrap(cls, simulator: Simulator, study: str) -> "Parcel":
        noise = noise_mark(simulator.problem, simulator.plant, simulator.seed)
        try:
            return cls(study, version("smpc-steering"), noise, pickled(simulator))
        except Exception as error:
            cause = f"the plant or a controller cannot be sent to workers ({error})"
            raise InputError("jobs", f"{cause}; one job needs no workers") from error

    def unwrap(self) -> Simulator:
        if (here := version("smpc-steering")) != self.version:
            raise SmpcError(f"a worker has smpc {here}, and this study runs {self.version}")
        try:
            simulator = cloudpickle.loads(self.pickle)
        except Exception as error:
            cause = f"loading the plant and the controllers {describe_failure(error)}"
            raise SmpcError(f"in a worker, {cause}") from error
        mark = noise_mark(simulator.problem, simulator.plant, simulator.seed)
        if not same_noise(mark, self.noise):
            raise SmpcError(
                f"a worker's NumPy {version('numpy')} draws other noise from the same seed; "
                "install the same NumPy on every machine"
            )
        return simulator


def work(parcel: Parcel, trials: range, beacons: Path | None = None) -> tuple[range, bytes]:
    """A worker's task. Each thread keeps its own simulator, with the set-up that it cached."""
    if getattr(_worker, "parcel", None) != parcel:
        simulator = parcel.unwrap()
        simulator.warm_up()
        _worker.parcel, _worker.simulator = parcel, simulator
    with beacon(beacons, trials) as signal:
        return trials, encode(_worker.simulator.run(trials, signal), parcel.study, trials)


def locally(
    simulator: Simulator,
    study: str,
    chunks: Sequence[range],
    jobs: int | None,
    beacons: Path | None,
) -> Finished:
    """Compute `chunks` with `jobs` processes, or with all cores once that is seen to pay."""
    workers = min(jobs or joblib.cpu_count(), len(chunks))
    parcel: Parcel | InputError | None = None
    if workers > 1:
        # Now, before use fills a controller with memory and caches that may not pickle.
        try:
            parcel = Parcel.wrap(simulator, study)
        except InputError as error:
            if jobs:
                raise
            parcel = error
    simulator.warm_up()
    left, spent, pace = sum(map(len, chunks)), 0.0, 0.0
    for i, trials in enumerate(chunks):
        pays = spent > PILOT_SECONDS and pace * left > WORTHWHILE_SECONDS and i < len(chunks) - 1
        if isinstance(parcel, Parcel) and (jobs or pays):
            yield from _in_workers(parcel, chunks[i:], workers, beacons)
            return
        if isinstance(parcel, InputError) and pays:
            logging.getLogger("smpc").warning("Using one core: %s.", parcel.cause)
            parcel = None
        start = time.perf_counter()
        with one_thread(every_pool=True), beacon(beacons, trials) as signal:
            chunk = simulator.run(trials, signal)
        took = time.perf_counter() - start
        left, spent, pace = left - len(trials), spent + took, took / len(trials)
        yield trials, encode(chunk, study, trials)


def _in_workers(
    parcel: Parcel, chunks: Sequence[range], workers: int, beacons: Path | None
) -> Finished:
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    tasks = (joblib.delayed(_work_for)(os.getpid(), parcel, trials, beacons) for trials in chunks)
    try:
        with warnings.catch_warnings():
            # When saving fails, joblib would add that its other tasks were cancelled.
            warnings.filterwarnings("ignore", category=UserWarning, module="joblib")
            yield from pool(tasks)
    except BrokenProcessPool as error:
        raise SmpcError(
            "a worker process died: it was killed, ran out of memory, or crashed in compiled code"
        ) from error


def _work_for(
    parent: int, parcel: Parcel, trials: range, beacons: Path | None
) -> tuple[range, bytes]:
    if os.getpid() != parent and not hasattr(_worker, "watch"):
        _worker.watch = threading.Thread(target=_exit_when_orphaned, args=[parent], daemon=True)
        _worker.watch.start()
    # A worker shares the command's standard output, which may be reserved for JSON.
    with contextlib.redirect_stdout(sys.stderr):
        return work(parcel, trials, beacons)


def _exit_when_orphaned(parent: int) -> None:
    """joblib's workers would outlive a killed study by minutes."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
