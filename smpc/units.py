"""Typical sizes of the states and inputs, which make tolerances independent of their units."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array
from smpc.model import Model


class Units(NamedTuple):
    """A positive size for each state and each input."""

    states: Array
    inputs: Array


def typical_units(model: Model, R: Array, sizes: list[Array]) -> Units:
    """Take each state's size from the problem's data `sizes`, or from what drives that state."""
    A, B = np.abs(model.A).max(axis=0), np.abs(model.B).max(axis=0)
    noise = np.sqrt((model.D**2).sum(axis=(0, 2)))
    states = np.max([noise, np.abs(model.offset).max(axis=0), *map(np.abs, sizes)], axis=0)
    unit_cost = 1 / np.sqrt(np.diagonal(R, axis1=1, axis2=2).max(axis=0))
    for _ in range(model.n_states):
        if states.all():
            break
        driven = A @ states + B @ input_sizes(B, states, 0 * unit_cost)
        driving = input_sizes(A, states, 0 * states)
        states = np.where(states > 0, states, np.where(driven > 0, driven, driving))
    states = np.where(states > 0, states, np.where(B.any(axis=1), B @ unit_cost, 1.0))
    return Units(states, input_sizes(B, states, unit_cost))


def input_sizes(B: Array, states: Array, default: Array) -> Array:
    """For each column, the least value that moves some state by its own size in one step."""
    effect = (B / np.where(states > 0, states, np.inf)[:, None]).max(axis=0)
    return np.divide(1, effect, out=default.copy(), where=effect > 0)
