"""What earlier releases stored wrongly, or not at all."""

from collections.abc import Iterable, Iterator

from experiments.preparation import Preparation
from experiments.simulation.chunk import Chunk, Record
from experiments.simulation.meter import Meter
from experiments.storage.chunks import ChunkStore

# An excess of this many resolutions is a violation under any sound choice of them.
CLEARLY = 100


def miscounted(prepared: Preparation, store: ChunkStore, chunks: list[range]) -> list[str]:
    """The controllers whose kept trajectories show a violation that `chunks` do not hold.

    Before revision 1, tolerances grew with the distance from zero, and could hide violations.
    """
    rows, kept, found = prepared.problem.halfspaces, prepared.settings.trajectories, set()
    for trials in chunks if prepared.revision < 1 else ():
        if kept is not None and trials.start >= kept:
            break
        for name, record in zip(prepared.settings.names, store.read(trials).records, strict=True):
            stored = record.violations(len(rows))[: len(record.states)]
            excess = rows.values(record.states, record.inputs) - rows.b
            if ((excess > CLEARLY * rows.resolution) & ~stored).any():
                found.add(name)
    return [name for name in prepared.settings.names if name in found]


def with_metrics(prepared: Preparation, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Earlier releases stored no metrics. A chunk that kept all its trajectories gains them."""
    meter, rows = Meter(prepared.problem, {}), prepared.problem.halfspaces

    def measured(record: Record) -> Record:
        if record.metrics.size or len(record.states) < len(record.cost):
            return record
        paths = record.states, record.inputs
        return record._replace(metrics=meter(*paths, rows.values(*paths)))

    for chunk in chunks:
        yield chunk._replace(records=list(map(measured, chunk.records)))
