"""Ellipses, half-planes and the part of the plane that is worth showing."""

import numpy as np

from smpc.linalg import Array, root, transpose

SIGMAS = 3
# Larger values overflow in matplotlib's transforms.
HUGE = 1e100
_ANGLES = np.linspace(0, 2 * np.pi, 65)
CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def drawable(values: Array) -> Array:
    """`values`, with NaN for whatever is too large to draw."""
    return np.where(np.abs(values) < HUGE, values, np.nan)


def ellipses(means: Array, covariances: Array) -> Array:
    """The 3σ outlines `(k, 65, 2)` of `means (k, 2)` and `covariances (k, 2, 2)`.

    A singular covariance gives a segment or a point, and one that is not finite gives NaN.
    """
    finite = np.isfinite(covariances).all(axis=(1, 2), keepdims=True)
    roots = root(np.where(finite, covariances, 0.0))
    return drawable(np.where(finite, means[:, None] + SIGMAS * CIRCLE @ transpose(roots), np.nan))


def clip(polygon: Array, a: Array, b: float) -> Array:
    """The part of a convex `polygon (corners, 2)` where aᵀx ≤ b."""
    excess = polygon @ a - b
    corners = []
    for i, j in enumerate(np.roll(np.arange(len(polygon)), -1)):
        if excess[i] <= 0:
            corners.append(polygon[i])
        if np.sign(excess[i]) * np.sign(excess[j]) < 0:
            share = excess[i] / (excess[i] - excess[j])
            corners.append(polygon[i] + share * (polygon[j] - polygon[i]))
    return np.reshape(corners, (-1, 2))


def box(view: Array, margin: float = 0.0) -> Array:
    """The corners, anticlockwise, of `view (2, 2)` widened by `margin` of its size each way."""
    (left, right), (bottom, top) = view + margin * np.diff(view) * [-1, 1]
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])


def span(*values: Array, margin: float = 0.05) -> Array:
    """An interval `(2,)` of some length around all the finite `values`."""
    flat = drawable(np.concatenate([np.ravel(value) for value in values]))
    flat = flat[np.isfinite(flat)]
    if not len(flat):
        return np.array([-1.0, 1.0])
    low, high = flat.min(), flat.max()
    size = max(abs(low), abs(high))
    pad = margin * (high - low) if high - low > 1e-10 * size else 0.05 * size or 1.0
    return np.array([low - pad, high + pad])


def hull(views: list[Array]) -> Array:
    """The least view that holds all `views`, each an interval `(2,)` or two of them `(2, 2)`."""
    return np.stack([np.min(views, axis=0)[..., 0], np.max(views, axis=0)[..., 1]], axis=-1)


def widen(interval: Array, limits: Array, reach: float) -> Array:
    """`interval`, extended to those `limits` that are within `reach` times its length."""
    distance = reach * (interval[1] - interval[0])
    near = limits[(limits > interval[0] - distance) & (limits < interval[1] + distance)]
    return span(interval, near)
