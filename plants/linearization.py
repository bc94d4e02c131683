"""A nonlinear plant as a linear time-varying model along a nominal trajectory."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plants.custom import adapt
from smpc import InputError, Model, Plant, checks, limits
from smpc.linalg import Array

# Balances rounding against truncation in a central difference.
RELATIVE_STEP = np.finfo(float).eps ** (1 / 3)
# In standard deviations. Noise moves the state so little that a finer step would be rounding.
NOISE_STEP = 1e-2


def nominal_states(plant: Any, start: ArrayLike, inputs: ArrayLike) -> Array:
    """The states `(N+1, n)` of `plant` without noise, from `start` under `inputs (N, m)`."""
    plant, states = adapt(plant), [checks.numbers("start", start).ravel()]
    calm = np.zeros((1, getattr(plant, "n_noises", len(states[0]))))
    for k, nominal in enumerate(_path("inputs", inputs)):
        states.append(_step(plant, k, states[k][None], nominal[None], calm)[0])
    return np.array(states)


def linearize(plant: Any, states: ArrayLike, inputs: ArrayLike, **options: Any) -> Model:
    """The model that matches `plant` to first order about each (x_k, u_k, w = 0).

    The model keeps the plant's coordinates, not deviations: its offset c_k makes it exact on
    the trajectory. So constraints and targets are written as for the plant.

    Parameters
    ----------
    plant : step function or plant
        w has `plant.n_noises` entries, by default n.
    states : (N+1, n) or (N, n)
        From `nominal_states`, or any others: they need not follow the dynamics.
    inputs : (N, m)
    **options
        The names and the sensor, as for `Model`.
    """
    plant, states, inputs = adapt(plant), _path("states", states), _path("inputs", inputs)
    (N, m), n = inputs.shape, states.shape[1]
    if len(states) not in (N, N + 1):
        raise InputError("states", f"must have {N + 1} rows for {N} inputs, got {len(states)}")
    d = getattr(plant, "n_noises", int(n))
    limits.check_entries("states", N, n, n + m + d)
    slopes, offsets = [], []
    for k in range(N):
        point = np.concatenate([states[k], inputs[k], np.zeros(d)])
        h = RELATIVE_STEP * np.maximum(np.abs(point), 1)
        h[n + m :] = NOISE_STEP
        points = np.vstack([point, point + np.diag(h), point - np.diag(h)])
        values = _step(plant, k, *np.split(points, [n, n + m], axis=1))
        above, below = np.split(values[1:], 2)
        slopes.append((above - below).T / (2 * h))
        offsets.append(values[0] - slopes[k] @ point)
    A, B, D = np.split(np.array(slopes), [n, n + m], axis=2)
    return Model(A, B, D if d else None, c=offsets, horizon=N, **options)


def _path(field: str, value: ArrayLike) -> Array:
    path = checks.numbers(field, value)
    if path.ndim not in (1, 2):
        raise InputError(field, f"must have one row per step, got {checks.describe(path)}")
    path = path.reshape(len(path), -1)
    limits.check_dimension(field, path.shape[1])
    return path


def _step(plant: Plant, k: int, *batch: Array) -> Array:
    try:
        values = plant.step(k, *batch)
    except Exception as error:
        raise InputError("plant", f"raised {type(error).__name__} at step {k}: {error}") from error
    if values.shape != batch[0].shape:
        raise InputError("plant", f"returned shape {values.shape} for {batch[0].shape} at step {k}")
    if not np.isfinite(values).all():
        raise InputError("plant", f"is not finite on or beside the trajectory at step {k}")
    return values
