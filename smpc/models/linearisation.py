"""The linear model that a nonlinear one has along a path."""

import copy

import numpy as np

from smpc.linalg import Array, apply, read_only
from smpc.models.differences import central, forward, guarded
from smpc.models.nonlinear import NonlinearModel


def along(model: NonlinearModel, states: Array, inputs: Array, sizes: Array) -> NonlinearModel:
    """A copy that is linearised about each of `states` and the `inputs` that act there.

    `sizes` are how far each state and input moves, which sets the steps of its differences.
    """
    (N, n, m), step = model.B.shape, guarded("model", model._step)
    found = [central(step, k, states[k], inputs[k], model.n_noises, sizes) for k in range(N)]
    following, slopes = map(np.array, zip(*found, strict=True))
    if model._jacobians:
        given = guarded("model.jacobians", model._jacobians)
        slopes[..., : n + m] = [given(k, states[[k]], inputs[[k]]).reshape(n, -1) for k in range(N)]
    A, B, D = np.split(slopes, [n, n + m], axis=2)
    c = following - apply(A, states[:N]) - apply(B, inputs)
    linear = copy.copy(model)
    vars(linear).pop("offset", None)
    arrays = {"A": A, "B": B, "c": c, "D": D if model.n_noises else model.D}
    vars(linear).update({key: read_only(array) for key, array in arrays.items()})
    vars(linear).update(nominal=(states, inputs), _sizes=sizes)
    return linear


def along_guess(model: NonlinearModel, start: Array, acting: Array) -> NonlinearModel:
    """A copy that is linearised along the path from `start` under the inputs `acting`."""
    states, step = [start], guarded("model", model._step)
    for k, inputs in enumerate(acting):
        states.append(step(k, states[k][None], inputs[None], np.zeros((1, model.n_noises)))[0])
    ranges = np.append(np.ptp(states, axis=0), np.ptp(acting, axis=0))
    return along(model, np.array(states), acting, np.maximum(ranges, 1))


def noise_free(model: NonlinearModel, k: int, states: Array, inputs: Array) -> Array:
    """A batch's next states without noise. They may not be finite."""
    calm = np.zeros((len(states), model.n_noises))
    return guarded("model", model._step, finite=False)(k, states, inputs, calm)


def with_slopes(model: NonlinearModel, k: int, states: Array, inputs: Array) -> tuple[Array, Array]:
    """The same, and their slopes [A, B]."""
    if model._jacobians is None:
        step = guarded("model", model._step, finite=False)
        return forward(step, k, states, inputs, model.n_noises, model._sizes)
    given = guarded("model.jacobians", model._jacobians, finite=False)(k, states, inputs)
    return noise_free(model, k, states, inputs), given.reshape(*states.shape, -1)
