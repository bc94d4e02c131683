"""Where a problem takes place, and on what scale. Tolerances then ignore its origin and units."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, apply
from smpc.model import Model

EPSILON = float(np.finfo(float).eps)
# What rounding may add to a value over a run, in its own last digits.
ROUNDING = 256 * EPSILON
# Feedback passes the rounding of the coarsest signal on to the others, each in its own units.
PASSED_ON = 16 * EPSILON


class Units(NamedTuple):
    """A number for each state and each input."""

    states: Array
    inputs: Array


class Frame(NamedTuple):
    """The coordinates that solvers work in.

    Attributes
    ----------
    origin
        The point that the cost measures from.
    units
        The typical size of the motion about it, which is positive.
    noise
        The typical size of what is random in that, or zero.
    grain
        What rounding leaves of a value, in the user's own coordinates.
    """

    origin: Units
    units: Units
    noise: Units
    grain: Units


def frame_of(
    model: Model, R: Array, origin: Units, initial_cov: Array, sizes: list[Array]
) -> Frame:
    """Take each state's size from the problem's data `sizes`, or from what drives that state."""
    A, B = np.abs(model.A).max(axis=0), np.abs(model.B).max(axis=0)
    extent = np.abs(origin.states)
    extent = np.maximum(extent, A @ extent + B @ np.abs(origin.inputs))
    drift = np.abs(drift_at(model, origin.states, origin.inputs, origin.states)).max(axis=0)
    # A drift that cancels near zero leaves its rounding far from it.
    sizes = [size * (size > ROUNDING * extent) for size in (drift, *map(np.abs, sizes))]
    random = np.sqrt(np.maximum((model.D**2).sum(axis=(0, 2)), np.diag(initial_cov)))

    unit_cost = 1 / np.sqrt(np.diagonal(R, axis1=1, axis2=2).max(axis=0))
    states = _spread_over(A, B, np.max([random, *sizes], axis=0))
    states = np.where(states > 0, states, np.where(B.any(axis=1), B @ unit_cost, 1.0))
    units = Units(states, input_sizes(B, states, unit_cost))

    if disturbance := model.disturbance:
        unknown = np.sqrt(np.diag(disturbance.cov + disturbance.W))
        random = np.maximum(random, np.abs(disturbance.E).max(axis=0) @ unknown)
    random = _spread_over(A, B, random)
    noise = Units(random, input_sizes(B, random, 0 * unit_cost))
    return Frame(origin, units, noise, _grain(Units(extent, np.abs(origin.inputs)), units))


def drift_at(model: Model, states: Array, inputs: Array, following: Array) -> Array:
    """The model's offset at each step, when `states` and then `following` are taken as zero."""
    return apply(model.A, states) - following + apply(model.B, inputs) + model.offset


def input_sizes(B: Array, states: Array, default: Array) -> Array:
    """For each column, the least value that moves some state by its own size in one step."""
    effect = (B / np.where(states > 0, states, np.inf)[:, None]).max(axis=0)
    return np.divide(1, effect, out=default.copy(), where=effect > 0)


def _spread_over(A: Array, B: Array, states: Array) -> Array:
    """Give each state that has no size that of what drives it, or else of what it drives."""
    for _ in range(len(states)):
        if states.all():
            break
        driven = A @ states + B @ input_sizes(B, states, np.zeros(B.shape[1]))
        driving = input_sizes(A, states, 0 * states)
        states = np.where(states > 0, states, np.where(driven > 0, driven, driving))
    return states


def _grain(extent: Units, units: Units) -> Units:
    coarsest = (np.concatenate(extent) / np.concatenate(units)).max()
    pairs = zip(extent, units, strict=True)
    return Units(*(np.maximum(ROUNDING * own, PASSED_ON * coarsest * unit) for own, unit in pairs))
