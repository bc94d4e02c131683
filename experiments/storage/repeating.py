"""Simulate stored trials again, to catch a changed parameter, data file or library."""

import numpy as np

from experiments.simulation.chunk import Chunk
from experiments.simulation.simulator import Simulator
from smpc.linalg import Array

# Trials must agree to this fraction of their spread. It is far above what another machine's
# rounding does, and far below sampling error.
AGREEMENT = 1e-4
# But the certificate bounds a plan's cost, and two certified plans can differ by its root. So a
# few trials may come out this far apart under another release's solver.
OUTLIER = 1e-2


def changed(simulator: Simulator, trials: range, stored: Chunk, sample: Chunk) -> str | None:
    """The first controller whose `trials` no longer come out as `stored`, if there is one.

    `sample` gives the spread. Both have a record for each of the simulator's controllers.
    """
    new = simulator.run(trials)
    for i, name in enumerate(simulator.controllers):
        outcomes = [
            (chunk.weights, chunk.records[i].cost, chunk.records[i].terminal_state)
            for chunk in (stored, new, sample)
        ]
        if not all(map(_agree, *outcomes)):
            return name
    return None


def _agree(old: Array, new: Array, sample: Array) -> bool:
    spread = np.ma.filled(np.ma.masked_invalid(sample).std(axis=0), 0)
    rounding = 1e-8 * np.abs(np.nan_to_num(old)) + 1e-12

    def beyond(share: float) -> int:
        near = np.isclose(new, old, rtol=0, atol=share * spread + rounding, equal_nan=True)
        return int((~near.reshape(len(old), -1).all(axis=1)).sum())

    return not beyond(OUTLIER) and beyond(AGREEMENT) <= (len(old) + 3) // 4
