"""A plant set against the controller's model: does it fit, and how does it depart?"""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from plants.custom import CustomPlant, adapt
from plants.linear import LinearPlant
from plants.noise import Resampled
from plants.perturbed import PerturbedPlant
from plants.recorded import Recorded
from smpc import InputError, Model, NonlinearModel, Plant, Problem
from smpc.linalg import Array, apply, square
from smpc.models.disturbance import Disturbance, checked_record
from smpc.models.integration import Accuracy, tolerance_of
from smpc.models.nonlinear import copy_with, same_dynamics
from smpc.models.parameters import Parameter
from smpc.models.uncertain import as_stated


class Mismatch(NamedTuple):
    """How a plant departs from what the guarantees assume.

    Attributes
    ----------
    noise : "gaussian", "unimodal" or "any"
        The narrowest class that holds the plant's noise. A controller's `caveats(noise)` says
        whether its guarantee covers that class.
    sentences : tuple of str
        Every other departure. No guarantee covers these, and there are none for the model itself.
    law : str
        The noise in words, such as "Laplace noise".
    """

    noise: str
    sentences: tuple[str, ...]
    law: str


def as_plant(plant: Any, model: Model) -> Plant:
    """`plant` as an object that steps a batch of trials, checked against `model`.

    Parameters
    ----------
    plant
        A function `step(k, x, u, w)`, an object with such a method, a class of such objects
        (called with nothing, or with `model`), or a `Model`. `step` may be written for one state
        or for a batch. An attribute `batched` says which, and without it both are tried. An
        attribute `n_noises` sets the width of w, by default the model's. A step that takes a
        fifth argument p gets the model's parameters, and those of its own attribute `parameters`.
    """
    adapted = adapt(plant, model)
    core, layers = _unwrap(adapted)
    if isinstance(core, LinearPlant):
        own = core.model
        if own.delay not in (0, model.delay):
            cause = f"has a delay of {own.delay}, but a study applies the model's, {model.delay}"
            raise InputError("plant", cause)
        if own.B.shape[1:] != model.B.shape[1:] or own.horizon < model.horizon:
            raise InputError("plant", f"is a {own!r}, but the controller has a {model!r}")
    if (
        isinstance(drawn := drawn_disturbance(adapted), Recorded)
        and len(drawn.record) < model.horizon
    ):
        cause = f"has {len(drawn.record):,} rows, and a trial replays {model.horizon:,} in a row"
        raise InputError("disturbance", f"{cause}; give a longer record, or a shorter horizon")
    if isinstance(core, CustomPlant) and core.takes_p:
        core.parameters = {**model.parameters, **core.parameters}
        if not core.parameters:
            raise InputError(
                "plant", f"`{core.name}` takes `p`, but neither it nor the model has parameters"
            )
    for layer in layers:
        if layer.input_upper.size not in (1, model.n_inputs):
            cause = f"must be one number, or one for each of {model.n_inputs} input(s)"
            raise InputError("input_upper", f"{cause}; got {layer.input_upper.size}")
        if isinstance(layer.law, Resampled):
            layer.law.check_width(getattr(layer, "n_noises", model.n_noises))
    return adapted


def mismatch(plant: Any, model: Model) -> Mismatch:
    """Compare `plant` with `model`. A user's code is not examined, so it may always depart."""
    core, layers = _unwrap(adapted := as_plant(plant, model))
    true, believed = (
        as_stated(core) if isinstance(core, Model) else linear_core(core),
        as_stated(model),
    )
    if true and not isinstance(true, NonlinearModel) and not isinstance(believed, NonlinearModel):
        sentences = _matrix_departures(true, believed)
        sentences += _disturbance_departures(*map(drawn_disturbance, (core, LinearPlant(believed))))
    elif isinstance(core, NonlinearModel) and same_dynamics(core, model):
        sentences = []
    else:
        name = getattr(core, "name", type(core).__name__)
        kind = "" if isinstance(believed, NonlinearModel) else "linear "
        sentences = [f"The plant is `{name}`, which may differ from the {kind}model."]
    if isinstance(drawn := drawn_disturbance(adapted), Recorded):
        rows, runs = len(drawn.record), len(drawn.record) // model.horizon
        sentences.append(
            f"The plant replays a record of {rows:,} steps, which holds {runs:,} separate "
            f"run{'s' * (runs > 1)}. The intervals are for that record alone."
        )
    sentences += _parameter_departures(drawn_parameters(core), model.parameters)
    for layer in layers:
        if layer.noise_scale != 1:
            sentences.append(f"The plant's noise is scaled by {layer.noise_scale:g}.")
        if np.isfinite([layer.input_lower, layer.input_upper]).any():
            sentences.append("The plant's inputs saturate, and the model's do not.")
    laws = [layer.law for layer in layers if layer.law]
    if len(laws) > 1:
        sentences.append("The plant's noise passes through several laws, which changes its size.")
    # Sums of independent, symmetric, unimodal terms are unimodal (Wintner), so every aᵀx is.
    shapeless = len(laws) > 1 or any(isinstance(law, Resampled) for law in laws)
    noise = "any" if shapeless else "unimodal" if laws else "gaussian"
    return Mismatch(noise, tuple(sentences), ", then ".join(map(str, laws)) or "Gaussian noise")


def integrated_for(plant: Plant, problem: Problem) -> Plant:
    """`plant`, whose differential equation, if it has one, is as accurate as `problem` needs."""
    if isinstance(plant, PerturbedPlant):
        outer = copy.copy(plant)
        outer.plant = integrated_for(plant.plant, problem)
        return outer
    if not isinstance(plant, NonlinearModel) or not plant.substeps:
        return plant
    model, checked = problem.model, problem.fixed and problem.fixed.accuracy
    # Parameters that the plant alone draws give it other causes.
    if isinstance(model, NonlinearModel) and checked and plant.causes is model.causes:
        return copy_with(model, accuracy=checked)
    tolerance = tolerance_of(model.D, problem.halfspaces.frame.units.states)
    return copy_with(plant, accuracy=Accuracy(checked.tolerance if checked else tolerance))


def linear_core(plant: Plant) -> Model | None:
    """The model that `plant` simulates, apart from other noise and saturation, if it has one."""
    core = _unwrap(plant)[0]
    return core.model if isinstance(core, LinearPlant) else None


def drawn_disturbance(plant: Plant) -> Disturbance | Recorded | None:
    """The disturbance whose unknown part a study draws for `plant`. Others bring their own."""
    core, layers = _unwrap(plant)
    model = core if isinstance(core, NonlinearModel) else linear_core(plant)
    disturbance = model.disturbance if model else None
    for record in (layer.record for layer in layers if layer.record is not None):
        if disturbance is None:
            raise InputError(
                "disturbance", "is a record, but the plant has no disturbance with an E"
            )
        return Recorded(disturbance, checked_record("disturbance", record, disturbance.names))
    return disturbance if disturbance and len(disturbance.unknown) else None


def drawn_parameters(plant: Plant) -> Mapping[str, Parameter]:
    """The laws that a study draws for `plant`, in the order of the draws."""
    core = _unwrap(plant)[0]
    return core.parameters if isinstance(core, NonlinearModel | CustomPlant) else {}


def driver(plant: Plant, p: Mapping[str, Array], d: Array | None) -> Callable[..., Array]:
    """`plant.step` for a batch that has these parameters, and these paths of the disturbance."""
    core, linear = _unwrap(plant)[0], linear_core(plant)
    step: Callable[..., Array] = plant.step

    def driven(k: int, states: Array, inputs: Array, noise: Array) -> Array:
        if isinstance(core, NonlinearModel):
            return step(k, states, inputs, noise, p, None if d is None else d[:, k])
        following = step(k, states, inputs, noise, *[p] * bool(p))
        if d is None or linear is None or linear.disturbance is None:
            return following
        return following + apply(linear.disturbance.E[k], d[:, k])

    return driven


def _parameter_departures(
    true: Mapping[str, Parameter], believed: Mapping[str, Parameter]
) -> list[str]:
    def same(one: Parameter, other: Parameter | None) -> bool:
        stated: list[Any] = [{**p.law, "slopes": p.slopes} for p in (one, other) if p]
        return len(stated) == 2 and all(
            np.array_equal(stated[0].get(k), stated[1].get(k)) for k in stated[0] | stated[1]
        )

    other = [f"`{name}`" for name, entry in true.items() if not same(entry, believed.get(name))]
    fixed = [f"`{name}`" for name, entry in believed.items() if entry.std and name not in true]
    return [f"The plant draws {', '.join(other)} in a way that the model does not know."] * bool(
        other
    ) + [f"The plant does not draw {', '.join(fixed)}."] * bool(fixed)


def _unwrap(plant: Plant) -> tuple[Plant, list[PerturbedPlant]]:
    layers = []
    while isinstance(plant, PerturbedPlant):
        layers.append(plant)
        plant = plant.plant
    return plant, layers


def _matrix_departures(plant: Model, model: Model) -> list[str]:
    def parts(of: Model) -> dict[str, Array]:
        return {"A": of.A, "B": of.B, "c": of.offset, "noise covariance": square(of.D)}

    sentences = []
    for (name, true), believed in zip(parts(plant).items(), parts(model).values(), strict=True):
        true = true[: model.horizon]
        size = np.abs(believed)
        if name == "noise covariance":  # a product, whose zeros carry rounding
            spread = np.sqrt(np.diagonal(believed, axis1=1, axis2=2))
            size = spread[:, :, None] * spread[:, None, :]
        gap = np.abs(true - believed)
        if (gap > 1e-12 * size).any():
            sentences.append(
                f"The plant's {name} differs from the model's by up to {gap.max():.3g}."
            )
    return sentences


def _disturbance_departures(true: Any, believed: Any) -> list[str]:
    if true is None or believed is None:
        if true is believed:
            return []
        return (
            ["The plant has an unknown disturbance that the model lacks."]
            if true
            else ["The plant's disturbance is not drawn from the model's prior."]
        )
    same = all(
        np.array_equal(getattr(true, k), getattr(believed, k)) for k in ("E", "cov", "decay", "W")
    )
    return [] if same else ["The plant's unknown disturbance has another law than the model's."]
