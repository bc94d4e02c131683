"""A model that is code: a bundled one that a file names, or a user's own."""

from typing import Any

from experiments.scenario.schema import Document
from plants.models import MODELS
from smpc import InputError, Model, NonlinearModel
from smpc.arguments.checks import suggestion
from smpc.models.nonlinear import RungeKutta, code_of

# A document marks a user's own model with this, before its name.
OWN = "own:"
_MATRICES = ("A", "B", "c", "D", "W", "noise_scale", "continuous")


def with_own_model(document: Document, dynamics: Any) -> Document:
    """`document`, saying that `dynamics` is its model."""
    name = (
        dynamics.name
        if isinstance(dynamics, NonlinearModel)
        else getattr(dynamics, "__name__", "model")
    )
    return document | {"plant": document.get("plant", {}) | {"model": OWN + name}}


def coded_model(table: Document, horizon: int, dynamics: Any) -> Model:
    """The model of the keys `table`, whose `dynamics` are given or bundled."""
    options = {key: value for key, value in table.items() if key != "model"}
    for key in _MATRICES:
        if key in options:
            raise InputError(key, "does not go with a model that is code; remove one of the two")
    if dynamics is None:
        if table["model"] not in MODELS:
            cause = (
                f"is not a bundled model ({', '.join(MODELS)}). A scenario file never runs code, "
                "so give your own with --model FILE.py:NAME"
            )
            raise InputError("model", cause + suggestion(table["model"], MODELS))
        dynamics = MODELS[table["model"]](horizon)
    if isinstance(dynamics, Model):
        if not isinstance(dynamics, NonlinearModel):
            options.pop("guess", None)  # A stored study has the linearisation in place of the code.
        elif dynamics.dt and options.get("dt", dynamics.dt) != dynamics.dt:
            raise InputError("dt", f"is {options['dt']}, but the model steps by {dynamics.dt:g}")
        return dynamics.replace(horizon=horizon, **options)
    step = getattr(dynamics, "step", dynamics)
    if not callable(step) or isinstance(dynamics, type):
        cause = "must be a NonlinearModel, a Model or a function step(k, x, u, w)"
        raise InputError("--model", f"{cause}, got {type(dynamics).__name__}")
    for key in ("state_names", "input_names"):
        if key not in options:
            raise InputError(key, "is missing: it is how a step function gets its sizes")
    n, m = len(options["state_names"]), len(options["input_names"])
    traits: dict[str, Any] = {
        "n_noises": getattr(dynamics, "n_noises", n),
        "batched": getattr(dynamics, "batched", None),
    }
    return NonlinearModel(step, n_states=n, n_inputs=m, horizon=horizon, **traits, **options)


def model_code(model: Model) -> list[Any]:
    """The functions and numbers that decide how a user's own `model` moves."""
    if not isinstance(model, NonlinearModel):
        return [model.A, model.B, model.c, model.D]
    step, jacobians = code_of(model)
    parts = (
        [step.ode.function, step.D, (step.dt, step.substeps)]
        if isinstance(step, RungeKutta)
        else [step]
    )
    return [*parts, jacobians, model.guess]
