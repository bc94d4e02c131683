"""Compute chunks on a Dask cluster."""

import contextlib
import itertools
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from experiments.simulation.simulator import Simulator
from experiments.workers.local import Finished, Parcel, work
from smpc import InputError, SmpcError

CONNECT_SECONDS = 10
# Chunks that are submitted and not yet saved, for each of the cluster's threads.
BACKLOG = 3


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address. A user's own client is passed through, and is left open."""
    try:
        from distributed import Client
    except ImportError:
        cause = "needs Dask; install smpc-steering with its `cluster` extra"
        raise InputError("scheduler", cause) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError("scheduler", f"must be an address or a Dask client, got {scheduler!r}")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError("scheduler", f"cannot connect to {scheduler}: {error}") from None
    with client:
        yield client


def on_cluster(
    client: Any, simulator: Simulator, study: str, chunks: Sequence[range], beacons: Path | None
) -> Finished:
    """Compute `chunks`. Dask repeats those that a lost worker held."""
    from distributed import as_completed

    parcel = Parcel.wrap(simulator, study)
    todo, running = iter(chunks), as_completed(loop=client.loop)
    pending: set[Any] = set()
    try:
        if not client.nthreads():
            logging.getLogger("smpc").warning("The cluster has no workers yet. Waiting for one.")
        # As a task's result, the parcel is sent once, and unlike scattered data it can be remade.
        shared = client.submit(Parcel, *parcel, pure=False)
        while True:
            room = BACKLOG * max(1, sum(client.nthreads().values())) - len(pending)
            for trials in itertools.islice(todo, max(0, room)):
                pending.add(future := client.submit(work, shared, trials, beacons, pure=False))
                running.add(future)
            if not pending:
                return
            pending.remove(future := next(running))
            yield future.result()
    except SmpcError:
        raise
    except (Exception, CancelledError) as error:
        raise SmpcError(
            f"the cluster failed with {type(error).__name__}: {error}\n"
            "The scheduler and every worker must be running, with smpc installed."
        ) from error
    finally:
        for future in pending:
            future.release()
