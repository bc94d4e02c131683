"""The slopes of a batched step function, by finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array, transpose
from smpc.units import EPSILON

Step = Callable[[int, Array, Array, Array], Array]

# In standard deviations. Noise moves the state so little that a finer step would be rounding.
NOISE_STEP = 1e-2


class Undefined(InputError):
    """The user's function has no value at some point, which another path may avoid."""


def around(centres: Array, reach: Array) -> Array:
    """Each of `centres (..., size)`, then the points `reach` from it along each axis, both ways."""
    axes = np.eye(centres.shape[-1])
    return centres[..., None, :] + np.vstack([0 * axes[0], axes, -axes]) * reach[..., None, :]


def central(
    step: Step, k: int, state: Array, inputs: Array, noises: int, sizes: Array | None = None
) -> tuple[Array, Array]:
    """The next state without noise, and its slopes [A, B, D] at one point.

    `sizes` are how far [x; u] moves. Without them it is taken to move by its own size, or by 1.
    """
    n, m = len(state), len(inputs)
    point = np.concatenate([state, inputs, np.zeros(noises)])
    sizes = np.maximum(np.abs(point[: n + m]), 1) if sizes is None else sizes
    h = np.append(_steps(point[: n + m], sizes, 3), np.full(noises, NOISE_STEP))
    values = step(k, *np.split(around(point, h), [n, n + m], axis=1))
    # At the edge of its domain, as with an empty tank, one side must do.
    defined = np.isfinite(values[1:])
    above, below = np.split(np.where(defined, values[1:], values[0]), 2)
    with np.errstate(invalid="ignore"):
        return values[0], (above - below).T / (np.add(*np.split(1.0 * defined, 2)).T * h)


def forward(
    step: Step, k: int, states: Array, inputs: Array, noises: int, sizes: Array
) -> tuple[Array, Array]:
    """The same for a batch of points, without D, and with a third of the work."""
    point, n = np.concatenate([states, inputs], axis=1), states.shape[1]
    h, size = _steps(point, sizes, 2), point.shape[1]
    points = np.repeat(point[:, None], size + 1, axis=1)
    points[:, np.arange(1, size + 1), np.arange(size)] += h
    flat = points.reshape(-1, size)
    values = step(k, flat[:, :n], flat[:, n:], np.zeros((len(flat), noises))).reshape(
        -1, size + 1, n
    )
    return values[:, 0], transpose(values[:, 1:] - values[:, :1]) / h[:, None]


def _steps(points: Array, sizes: Array, order: int) -> Array:
    """Balance rounding, which is that of the coarsest entry, against a truncation of `order`."""
    precision = EPSILON * np.maximum(np.abs(points) / sizes, 1).max(axis=-1, keepdims=True)
    return (points + sizes * precision ** (1 / order)) - points


def guarded(field: str, step: Callable[..., Any], finite: bool = True) -> Callable[..., Any]:
    """`step`, whose failures name `field` and the step. So may values that are not `finite`."""

    def checked(k: int, *batch: Array) -> Any:
        try:
            with np.errstate(all="ignore"):
                values = step(k, *batch)
        except Exception as error:
            # Python's own roots and logarithms raise where NumPy's give NaN.
            outside = isinstance(error, ArithmeticError) or "math domain" in str(error)
            raise (Undefined if outside else InputError)(
                field, f"raised {type(error).__name__} at step {k}: {error}"
            ) from error
        if finite and not np.isfinite(values).all():
            raise InputError(field, f"is not finite on or beside the trajectory at step {k}")
        return values

    return checked
