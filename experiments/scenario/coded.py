"""A model that is code: a bundled one that a file names, or a user's own."""

import inspect
from typing import Any, NamedTuple

import numpy as np

from experiments.scenario.schema import Document
from plants.models import MODELS, ODES
from smpc import InputError, Model, NonlinearModel
from smpc.arguments.checks import accepts, numbers, positive, suggestion
from smpc.linalg import Array, apply
from smpc.models.integration import RungeKutta
from smpc.models.nonlinear import code_of
from smpc.models.parameters import checked_parameters, with_laws
from smpc.models.uncertain import as_stated

# A document marks a user's own model with this, before its name.
OWN = "own:"
_OF_ODE = ("D", "W", "noise_scale", "continuous", "substeps")
_GUESSES = ("guess", "state_guess")


class StandIn(NamedTuple):
    """The linearisation that a stored study has in place of the code."""

    model: Model
    E: Array | None = None  # its slopes in the unknown disturbance and the uncertain parameters
    C: Any = None

    def under(self, options: Document) -> Model:
        """With the scenario's `options`, which speak of the code."""
        options = {key: value for key, value in options.items() if key not in (*_OF_ODE, *_GUESSES)}
        laws = checked_parameters(options.pop("parameters", {}))
        model = self.model.replace(**options | ({} if self.C is None else {"C": self.C}))
        if self.E is None:
            return model
        columns, changes = iter(np.moveaxis(self.E, 2, 0)), dict[str, Any]()
        if disturbance := model.disturbance:
            E = disturbance.E.copy()
            for i in disturbance.unknown:
                E[..., i] = next(columns)
            changes = {
                "disturbance": disturbance._replace(E=E),
                "c": model.c - apply(E, disturbance.mean),
            }
        slopes = {
            name: {**p.law, "c": next(columns) if p.std else 0 * model.c}
            for name, p in laws.items()
        }
        return model.replace(parameters=slopes, **changes)


def with_own_model(document: Document, dynamics: Any) -> Document:
    """`document`, saying that `dynamics` is its model."""
    name = (
        dynamics.name
        if isinstance(dynamics, NonlinearModel)
        else getattr(dynamics, "__name__", "model")
    )
    return document | {"plant": document.get("plant", {}) | {"model": OWN + name}}


def coded_model(table: Document, horizon: int, dynamics: Any, untold: Document) -> Model:
    """The model of the keys `table`, whose `dynamics` are given or bundled.

    A function also needs values for the `untold` parameters, which the plant alone draws.
    """
    options = {key: value for key, value in table.items() if key != "model"}
    _refuse(
        options, ("A", "B", "c"), "does not go with a model that is code; remove one of the two"
    )
    if dynamics is None:
        dynamics = _bundled(table["model"], horizon)
    own, stated = (
        dynamics.parameters if isinstance(dynamics, Model) else {},
        options.get("parameters", {}),
    )
    constants = {name: law for name, law in untold.items() if name not in (*own, *stated)}
    if parameters := {**own, **with_laws(own, stated, False), **constants}:
        options["parameters"] = parameters
    if isinstance(dynamics, StandIn):
        return dynamics.under(options)
    if not isinstance(dynamics, Model) and _is_ode(dynamics, options):
        return _integrated(dynamics, horizon, options)
    cause = "is for a model that is a function ode(t, x, u); this one has its own step and noise"
    _refuse(options, _OF_ODE, cause)
    if isinstance(dynamics, Model):
        if not isinstance(as_stated(dynamics), NonlinearModel):
            options = {key: value for key, value in options.items() if key not in _GUESSES}
        elif dynamics.dt and options.get("dt", dynamics.dt) != dynamics.dt:
            raise InputError("dt", f"is {options['dt']}, but the model steps by {dynamics.dt:g}")
        return dynamics.replace(horizon=horizon, **options)
    step = getattr(dynamics, "step", dynamics)
    if not callable(step) or isinstance(dynamics, type):
        cause = "must be a NonlinearModel, a Model, or a function step(k, x, u, w) or ode(t, x, u)"
        raise InputError("--model", f"{cause}, got {type(dynamics).__name__}")
    traits = _traits(dynamics, options)
    noises = getattr(dynamics, "n_noises", traits["n_states"])
    return NonlinearModel(step, n_noises=noises, horizon=horizon, **traits, **options)


def _bundled(name: str, horizon: int) -> Any:
    if name not in (names := [*MODELS, *ODES]):
        cause = (
            f"is not a bundled model ({', '.join(names)}). A scenario file never runs code, "
            "so give your own with --model FILE.py:NAME"
        )
        raise InputError("model", cause + suggestion(name, names))
    return ODES[name] if name in ODES else MODELS[name](horizon)


def _is_ode(dynamics: Any, options: Document) -> bool:
    """A step function has four arguments and an ODE three, and either may have p as well."""
    if not callable(dynamics) or isinstance(dynamics, type) or hasattr(dynamics, "step"):
        return False
    if not accepts(dynamics, 4):
        return accepts(dynamics, 3)
    if "parameters" not in options or accepts(dynamics, 5):
        return False
    return "p" in inspect.signature(dynamics).parameters or bool(options.keys() & set(_OF_ODE))


def _integrated(ode: Any, horizon: int, options: Document) -> NonlinearModel:
    if "dt" not in options:
        raise InputError("dt", "is missing: a differential equation needs a sampling period")
    if not options.pop("continuous", True):
        raise InputError("continuous", "is false, but the model is a function ode(t, x, u)")
    scale = positive("noise_scale", options.pop("noise_scale", 1), zero=True)
    for key, power in (("D", 1), ("W", 2)):
        if key in options:
            options[key] = scale**power * numbers(key, options[key])
    return NonlinearModel.from_continuous(ode, horizon=horizon, **_traits(ode, options), **options)


def _traits(function: Any, options: Document) -> dict[str, Any]:
    for key in ("state_names", "input_names"):
        if key not in options:
            raise InputError(key, "is missing: it is how a function gets its sizes")
    n, m = len(options["state_names"]), len(options["input_names"])
    return {"n_states": n, "n_inputs": m, "batched": getattr(function, "batched", None)}


def _refuse(options: Document, keys: tuple[str, ...], cause: str) -> None:
    for key in keys:
        if key in options:
            raise InputError(key, cause)


def model_code(model: Model) -> list[Any]:
    """The functions and numbers that decide how a user's own `model` moves."""
    arrays = [
        part for p in model.parameters.values() for part in (p.slopes, p.rates, *p.law.values())
    ]
    if not isinstance(model := as_stated(model), NonlinearModel):
        return [model.A, model.B, model.c, model.D, *arrays]
    step, jacobians, measure = code_of(model)
    parts = (
        [step.ode.function, step.D, (step.dt, step.substeps)]
        if isinstance(step, RungeKutta)
        else [step]
    )
    return [*parts, jacobians, model.guess, *arrays, *[measure] * bool(measure)]
