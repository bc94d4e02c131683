"""The current plans of a batch, as a step passes and as new ones are adopted.

For a single trial a step copies nothing: it takes views of the last step's plans.
"""

import numpy as np

from smpc.linalg import Mask
from smpc.standard.program import Policies, Program


def shifted(
    last: Policies | None, first: Policies, program: Program, k: int, trials: int
) -> Policies:
    """The `last` step's plans from step `k` on, with room for their moments on `program`.

    Where they end, or if there are none, the batch of one `first` takes over.
    """
    steps, p, r = len(program.A), len(program.rows.b), len(program.whitening)
    kept = 0 if last is None else last.gains.shape[1] - 1
    if last is not None and kept == steps:
        laws = [np.ascontiguousarray(law[:, 1:]) for law in last[:3]]
    else:
        laws = [
            np.repeat(law[:, k : k + steps + (law is first.means)], trials, 0) for law in first[:3]
        ]
        for law, old in zip(laws, last or (), strict=False):
            law[:, :kept] = old[:, 1 : kept + 1]
    rows, costs = np.empty((2, trials, p)), np.empty((2, trials))
    return Policies._make((*laws, rows[0], rows[1], np.empty((trials, r, r)), costs[0], costs[1]))


def merged(chosen: Mask, new: Policies, old: Policies) -> Policies:
    """`new` where `chosen`, and `old` elsewhere. Neither is changed."""
    if np.count_nonzero(chosen) == len(chosen):
        return new
    laws = [law.copy() for law in new[:3]]
    for law, kept in zip(laws, old, strict=False):
        law[~chosen] = kept[~chosen]
    return Policies._make((*laws, *map(np.empty_like, old[3:])))
