"""A nonlinear model at all the steps of a path at once."""

from collections.abc import Callable

import numpy as np

from smpc.linalg import Array
from smpc.models.differences import Undefined, around
from smpc.models.linearisation import refined, with_slopes
from smpc.models.nonlinear import NonlinearModel, copy_with, noise_free
from smpc.models.vectorise import agree

# Second differences step by this much of each entry's size.
BEND = 1e-4


class WholePath:
    """Its methods take `points (N, ..., n + m)` of [x; u], and give NaN where there is no value.

    Most models are the same at every step, and one call for all steps is many times faster. That
    is tried on `sample`, which proves nothing, so what a search finds here is checked later.
    """

    def __init__(self, model: NonlinearModel, sample: Array) -> None:
        self.model, self._coarsest, self._timeless = model, model, False
        apart, self._timeless = self.following(sample), True
        self._timeless = agree(self.following(sample), apart)

    def following(self, points: Array) -> Array:
        """The next states."""
        return self._each(lambda *at: noise_free(self.model, *at), points, self.model.n_states)

    def slopes(self, points: Array, sizes: Array) -> Array:
        """[A, B] at each step."""
        model, n = copy_with(self.model, sizes=sizes), self.model.n_states
        found = self._each(lambda *at: with_slopes(model, *at)[1], points, n * len(sizes))
        return found.reshape(len(points), n, -1)

    def curvature(self, points: Array, sizes: Array, weights: Array) -> tuple[Array, Array]:
        """Roots of the convex and the concave part of the Hessians of weights_kᵀ step(x, u)."""
        size, (i, j) = len(sizes), np.triu_indices(len(sizes))
        axes = np.eye(size)
        offsets = np.vstack([0 * axes[0], axes, axes[i] + axes[j]]) * BEND * sizes
        values = self.following(points[:, None] + offsets)
        changes = np.vecdot(values[:, 1:] - values[:, :1], weights[:, None])
        hessians = np.empty((len(points), size, size))
        hessians[:, i, j] = hessians[:, j, i] = changes[:, size:] - changes[:, i] - changes[:, j]
        bends, directions = np.linalg.eigh(np.nan_to_num(hessians, posinf=0, neginf=0))
        roots = directions * np.sqrt(np.abs(bends))[:, None] / (BEND * sizes[:, None])
        return roots * (bends > 0)[:, None], roots * (bends < 0)[:, None]

    def refine(self, points: Array, reach: Array, tolerance: Array) -> None:
        """Take as many substeps as it needs within `reach` of `points`."""
        batches = around(points, reach)
        if self._timeless:
            batches = batches.reshape(1, -1, len(reach))
        self.model = refined(self._coarsest, batches, tolerance)

    def _each(self, function: Callable[..., Array], points: Array, width: int) -> Array:
        batches = points.reshape(1 if self._timeless else len(points), -1, points.shape[-1])
        values = np.full((*batches.shape[:2], width), np.nan)
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                for k, batch in enumerate(batches):
                    found = function(k, *np.hsplit(batch, [self.model.n_states]))
                    values[k] = found.reshape(len(batch), -1)
        except Undefined:
            values[:] = np.nan
        return values.reshape(*points.shape[:-1], width)
