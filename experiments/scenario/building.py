"""Build the problem and the true plant from a resolved document."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.scenario.coded import coded_model
from experiments.scenario.keys import KEYS
from experiments.scenario.schema import Document
from plants import PerturbedPlant, as_plant
from plants.custom import adapt
from smpc import ChanceConstraint, InputError, Model, Obstacle, Plant, Problem
from smpc.arguments import checks, named
from smpc.models.parameters import SLOPES, checked_parameters, with_laws
from smpc.planning.diagnosis import explained

# The file's key for each argument of `Problem`.
PROBLEM_KEYS = {
    **{f"{table}_{key}": (table, key) for table in ("initial", "terminal") for key in KEYS[table]},
    **{key: ("cost", key) for key in KEYS["cost"]},
}
_MATRICES = ("A", "B", "c", "D", "W")


@contextmanager
def solving(problem: Problem, search: bool = True) -> Iterator[None]:
    """Report the failure of a solve inside to a file's author: in its keys, with a diagnosis."""
    with _file_terms("plant"), explained(problem, search):
        yield


@contextmanager
def _file_terms(table: str) -> Iterator[None]:
    """Spell an error's field as the file does: `initial.cov` for `initial_cov`."""
    try:
        yield
    except InputError as error:
        field = re.sub(r"""^(constraints|obstacles)\[['"](.*)['"]\]""", r"\1.\2", error.field)
        head = re.split(r"[.\[]", field)[0]
        keys = {key: (home, key) for home in (table, "sensor") for key in KEYS[home]} | PROBLEM_KEYS
        if head in keys:
            field = ".".join(keys[head]) + field.removeprefix(head)
        raise InputError(field, error.cause) from None


def build_problem(document: Document, dynamics: Any = None) -> Problem:
    """`dynamics` is a model, a step function or an ODE, for a document that has no matrices."""
    if not document["cost"].keys() & {"R", "R_rate", "Q_output", "fuel"}:
        raise InputError(
            "cost.R", "is missing: every input needs a small weight in R or R_rate, or fuel"
        )
    with _file_terms("plant"):
        table = document.get("plant", {}) | document.get("sensor", {})
        table |= {
            key: document[key]
            for key in ("outputs", "disturbance", "parameters")
            if key in document
        }
        if "model" in table:
            model = coded_model(table, document["horizon"], dynamics, _untold(document))
        else:
            model = _model(table, document["horizon"])
        given = {
            argument: document[table][key]
            for argument, (table, key) in PROBLEM_KEYS.items()
            if key in document.get(table, {})
        }
        given |= {key: document[key] for key in ("name", "route_solves") if key in document}
        given["constraints"] = [ChanceConstraint(**e) for e in document.get("constraints", [])]
        given["obstacles"] = [Obstacle(**entry) for entry in document.get("obstacles", [])]
        return Problem(model, **given)


def _untold(document: Document) -> Document:
    """Each parameter that the plant alone draws, as the constant that a model's function gets."""
    with _file_terms("true_plant"):
        laws = (
            document.get("true_plant", {}).get("parameters", {})
            if "model" in document["plant"]
            else {}
        )
        return {name: {"mean": p.mean, "std": 0} for name, p in checked_parameters(laws).items()}


def build_plant(document: Document, model: Model) -> Plant:
    """The model, changed by the `true_plant` table."""
    options = dict(document.get("true_plant", {}))
    changes = {key: options.pop(key) for key in _MATRICES if key in options}
    laws = options.pop("parameters", {})
    with _file_terms("true_plant"):
        if changes and "model" in document["plant"]:
            cause = "replaces a matrix, and this model is code; simulate other code with --plant"
            raise InputError(min(changes), cause)
        if "model" in document["plant"]:
            own = model.parameters
            true = (
                model.replace(parameters={**own, **with_laws(own, laws, True)}) if laws else model
            )
        else:
            true = _true_model(document, changes, laws, model) if changes or laws else model
        plant = adapt(true)
        for key, open_side in (("input_lower", -np.inf), ("input_upper", np.inf)):
            if key in options:
                options[key] = named.side(key, options[key], model.input_names, open_side)
        return as_plant(PerturbedPlant(plant, **options) if options else plant, model)


def _true_model(document: Document, changes: Document, laws: Document, model: Model) -> Model:
    replaced = ("D", "W", "noise_scale") if changes.keys() & {"D", "W"} else ()
    kept = {key: value for key, value in document["plant"].items() if key not in replaced}
    if "A" in changes:
        A = checks.matrices("A", changes["A"], model.horizon, np.atleast_2d)
        checks.require_shape("A", A, model.n_states, model.n_states)
    # It meets the forecast, but no unknown disturbance: its own departures take that place.
    dropped = ("cov", "W", "fit") if changes else ()
    known = {k: v for k, v in document.get("disturbance", {}).items() if k not in dropped}
    stated = document.get("parameters", {})
    slopes = {name: {k: v for k, v in stated.get(name, {}).items() if k in SLOPES} for name in laws}
    drawn = stated | {name: slopes[name] | law for name, law in laws.items()}
    own = {"input_names": None, "disturbance": known or None, "parameters": drawn}
    true = _model(kept | changes | own, model.horizon)
    # The matrices hold at the model's mean, whatever law the plant draws from.
    true = true.replace(
        parameters={
            name: replace(entry, centre=model.parameters.get(name, entry).centre)
            for name, entry in true.parameters.items()
        }
    )
    checks.require_shape("B", true.B, model.n_states, model.n_inputs)
    return true


def _model(table: Document, horizon: int) -> Model:
    options = dict(table)
    for key in "AB":
        if key not in options:
            raise InputError(key, "is missing")
    for key in options.keys() & {"guess", "state_guess", "substeps"}:
        raise InputError(key, "is for a nonlinear `model`, which these matrices are not")
    scale = checks.positive("noise_scale", options.pop("noise_scale", 1), zero=True)
    if continuous := options.pop("continuous", None):
        if "dt" not in options:
            raise InputError("dt", "is missing: a continuous plant needs a sampling period")
        model = Model.from_continuous(horizon=horizon, **options)
    elif "dt" in options and continuous is None:
        cause = "needs `continuous = true` to sample the matrices, or `false` if they are discrete"
        raise InputError("dt", cause)
    else:
        model = Model(horizon=horizon, **options)
    return model if scale == 1 else model.replace(D=scale * model.D)
