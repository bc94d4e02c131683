"""Where a problem takes place, and on what scale. Tolerances then ignore its origin and units."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, apply
from smpc.models.linear import Model
from smpc.models.nonlinear import NonlinearModel, unknowns_of
from smpc.problem.costs import Term, input_weight
from smpc.problem.fuel import Fuel
from smpc.units import EPSILON, ROUNDING, Units, input_sizes

# Feedback passes the rounding of the coarsest signal on to the others, each in its own units.
PASSED_ON = 16 * EPSILON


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
    model: Model,
    terms: list[Term],
    fuel: Fuel | None,
    start: Units,
    end: Array,
    initial_cov: Array,
    spread: Array,
) -> Frame:
    """For a run from `start` to the states `end`, whose final `spread` is bounded or zero.

    A signal's origin is its reference. Where that has no weight, it is its end or its start. A
    state's size comes from these data, or from what drives that state.
    """
    aims, inputs = _aims(terms[0], end), _aims(terms[1], start.inputs)
    origin, R = Units(aims[0], inputs[0]), input_weight(model, terms, fuel)
    sizes = [np.abs(np.vstack([aims, start.states, end]) - origin.states).max(axis=0), spread]
    if isinstance(model, NonlinearModel) and model.curvature is not None:
        sizes.append(model.sizes[: model.n_states])  # A search has seen how far they go.
    A, B = np.abs(model.A).max(axis=0), np.abs(model.B).max(axis=0)
    extent = np.abs(origin.states)
    extent = np.maximum(extent, A @ extent + B @ np.abs(origin.inputs))
    drift = np.abs(drift_at(model, origin.states, origin.inputs, origin.states)).max(axis=0)
    # A drift that cancels near zero leaves its rounding far from it.
    sizes = [size * (size > ROUNDING * extent) for size in (drift, *sizes)]
    random = np.sqrt(np.maximum((model.D**2).sum(axis=(0, 2)), np.diag(initial_cov)))

    unit_cost = 1 / np.sqrt(np.diagonal(R, axis1=1, axis2=2).max(axis=0))
    states = spread_over(A, B, np.max([random, *sizes], axis=0))
    states = np.where(states > 0, states, np.where(B.any(axis=1), B @ unit_cost, 1.0))
    units = Units(states, input_sizes(B, states, unit_cost))

    if disturbance := unknowns_of(model):
        unknown = np.sqrt(np.diag(disturbance.cov + disturbance.W))
        random = np.maximum(random, np.abs(disturbance.E).max(axis=0) @ unknown)
    random = spread_over(A, B, random)
    noise = Units(random, input_sizes(B, random, 0 * unit_cost))
    return Frame(origin, units, noise, _grain(Units(extent, np.abs(origin.inputs)), units))


def drift_at(model: Model, states: Array, inputs: Array, following: Array) -> Array:
    """The model's offset at each step, when `states` and then `following` are taken as zero."""
    return apply(model.A, states) - following + apply(model.B, inputs) + model.offset


def _aims(term: Term, otherwise: Array) -> Array:
    """A term's reference at each step. Where it has no weight, the first that has stands in."""
    weighed = np.diagonal(term.weight, axis1=1, axis2=2) > 0
    first = term.reference[weighed.argmax(axis=0), np.arange(len(otherwise))]
    return np.where(weighed, term.reference, np.where(weighed.any(axis=0), first, otherwise))


def spread_over(A: Array, B: Array, states: Array) -> Array:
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
