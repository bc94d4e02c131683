"""Where a problem's limits expect its inputs to be."""

from collections.abc import Sequence

import numpy as np

from smpc.linalg import Array
from smpc.problem.decomposition import Entry


def input_range(entries: Sequence[Entry], default: Array) -> tuple[Array, Array]:
    """The middle and the half width, each `(N, m)`, of the limits on single inputs and the balls.

    Without two limits, the middle is the nearest value to `default` and the width is infinite.
    """
    lower, upper = np.full((2, *default.shape), [[[-np.inf]], [[np.inf]]])
    for entry in entries:
        given, steps = entry.given, entry.steps
        if given.on != "input" or given.total or given.slope is not None:
            continue
        if given.radius is None or given.of is None:
            a, b = entry.a, entry.per_row("b", given.b)[..., None]
            single = np.count_nonzero(a, axis=2, keepdims=True) == 1
            limits = b / np.where(a == 0, 1, a)
            low = np.where(single & (a < 0), limits, -np.inf).max(axis=1)
            high = np.where(single & (a > 0), limits, np.inf).min(axis=1)
        else:
            of, radius = [*map(entry.names.index, given.of)], entry.per_row("radius", given.radius)
            center = np.zeros(()) if given.center is None else given.center
            center = entry.per_step("center", center, (len(of),))
            low, high = np.full((2, len(steps), len(entry.names)), [[[-np.inf]], [[np.inf]]])
            low[:, of], high[:, of] = center - radius, center + radius
        lower[steps], upper[steps] = np.maximum(lower[steps], low), np.minimum(upper[steps], high)
    half = (upper - lower) / 2
    return np.add(lower, half, out=default.clip(lower, upper), where=np.isfinite(half)), half
