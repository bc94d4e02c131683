"""A nonlinear plant as a linear time-varying model along a nominal trajectory."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plants.custom import adapt
from smpc import InputError, Model, Plant
from smpc.arguments import checks, limits
from smpc.linalg import Array
from smpc.models.differences import central, guarded


def nominal_states(
    plant: Any, start: ArrayLike, inputs: ArrayLike, *, n_noises: int | None = None
) -> Array:
    """The states `(N+1, n)` of `plant` without noise, from `start` under `inputs (N, m)`.

    `n_noises` is as for `linearize`.
    """
    plant, states = adapt(plant), [checks.numbers("start", start).ravel()]
    calm = np.zeros((1, _width(plant, n_noises, len(states[0]))))
    for k, nominal in enumerate(_path("inputs", inputs)):
        states.append(_step(plant, k, states[k][None], nominal[None], calm)[0])
    return np.array(states)


def linearize(
    plant: Any, states: ArrayLike, inputs: ArrayLike, *, n_noises: int | None = None, **options: Any
) -> Model:
    """The model that matches `plant` to first order about each (x_k, u_k, w = 0).

    The model keeps the plant's coordinates, not deviations: its offset c_k makes it exact on
    the trajectory. So constraints and targets are written as for the plant.

    Parameters
    ----------
    plant : step function or plant
    states : (N+1, n) or (N, n)
        From `nominal_states`, or any others: they need not follow the dynamics.
    inputs : (N, m)
    n_noises : int, optional
        How many entries w has. By default `plant.n_noises`, or else n.
    **options
        The names and the sensor, as for `Model`.

    Examples
    --------
    >>> from plants import linearize, nominal_states
    >>> def tank(k, x, u, w):
    ...     return x + u - 0.1 * x**2 + 0.01 * w
    >>> inputs = [0.1, 0.1, 0.1]
    >>> model = linearize(tank, nominal_states(tank, [1], inputs), inputs)
    >>> model.A[0].round(3)
    array([[0.8]])
    """
    plant, states, inputs = adapt(plant), _path("states", states), _path("inputs", inputs)
    (N, m), n = inputs.shape, states.shape[1]
    if len(states) not in (N, N + 1):
        raise InputError("states", f"must have {N + 1} rows for {N} inputs, got {len(states)}")
    d = _width(plant, n_noises, int(n))
    limits.check_entries("states", N, n, n + m + d)
    slopes, offsets = [], []
    for k in range(N):
        following, slope = central(partial(_step, plant), k, states[k], inputs[k], d)
        slopes.append(slope)
        offsets.append(following - slope @ np.concatenate([states[k], inputs[k], np.zeros(d)]))
    A, B, D = np.split(np.array(slopes), [n, n + m], axis=2)
    return Model(A, B, D if d else None, c=offsets, horizon=N, **options)


def _width(plant: Plant, given: int | None, states: int) -> int:
    """Of the noise."""
    if given is None:
        return getattr(plant, "n_noises", states)
    width = checks.whole_number("n_noises", given, 0, limits.MAX_DIMENSION)
    if (own := getattr(plant, "n_noises", width)) != width:
        raise InputError("n_noises", f"is {width}, but the plant says that it has {own}")
    return width


def _path(field: str, value: ArrayLike) -> Array:
    path = checks.numbers(field, value)
    if path.ndim not in (1, 2):
        raise InputError(field, f"must have one row per step, got {checks.describe(path)}")
    path = path.reshape(len(path), -1)
    limits.check_dimension(field, path.shape[1])
    return path


def _step(plant: Plant, k: int, *batch: Array) -> Array:
    values = guarded("plant", plant.step)(k, *batch)
    if values.shape != batch[0].shape:
        raise InputError("plant", f"returned shape {values.shape} for {batch[0].shape} at step {k}")
    return values
