"""Sizes of states and inputs, by which tolerances are independent of their units."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array

EPSILON = float(np.finfo(float).eps)
# What rounding may add to a value over a run, in its own last digits.
ROUNDING = 256 * EPSILON


class Units(NamedTuple):
    """A number for each state and each input."""

    states: Array
    inputs: Array


def input_sizes(B: Array, states: Array, default: Array) -> Array:
    """For each column, the least value that moves some state by its own size in one step."""
    effect = (B / np.where(states > 0, states, np.inf)[:, None]).max(axis=0)
    return np.divide(1, effect, out=default.copy(), where=effect > 0)
