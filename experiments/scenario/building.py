"""Build the problem and the true plant from a resolved document."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from experiments.scenario.keys import KEYS
from experiments.scenario.schema import Document
from plants import LinearPlant, PerturbedPlant, as_plant
from smpc import ChanceConstraint, InputError, Model, Plant, Problem, checks, named
from smpc.diagnosis import explained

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
        field = re.sub(r"""^constraints\[['"](.*)['"]\]""", r"constraints.\1", error.field)
        head = re.split(r"[.\[]", field)[0]
        keys = {key: (home, key) for home in (table, "sensor") for key in KEYS[home]} | PROBLEM_KEYS
        if head in keys:
            field = ".".join(keys[head]) + field.removeprefix(head)
        raise InputError(field, error.cause) from None


def build_problem(document: Document) -> Problem:
    if not document["cost"].keys() & {"R", "R_rate", "Q_output"}:
        raise InputError("cost.R", "is missing: every input needs a small weight in R or R_rate")
    with _file_terms("plant"):
        parts = {table: document.get(table) for table in ("outputs", "disturbance")}
        model = _model(document["plant"] | document.get("sensor", {}) | parts, document["horizon"])
        given = {
            argument: document[table][key]
            for argument, (table, key) in PROBLEM_KEYS.items()
            if key in document.get(table, {})
        }
        constraints = [ChanceConstraint(**entry) for entry in document.get("constraints", [])]
        return Problem(model, constraints=constraints, name=document["name"], **given)


def build_plant(document: Document, model: Model) -> Plant:
    """The model, changed by the `true_plant` table."""
    options = dict(document.get("true_plant", {}))
    changes = {key: options.pop(key) for key in _MATRICES if key in options}
    with _file_terms("true_plant"):
        plant: Plant = LinearPlant(_true_model(document, changes, model) if changes else model)
        for key, open_side in (("input_lower", -np.inf), ("input_upper", np.inf)):
            if key in options:
                options[key] = named.side(key, options[key], model.input_names, open_side)
        return as_plant(PerturbedPlant(plant, **options) if options else plant, model)


def _true_model(document: Document, changes: Document, model: Model) -> Model:
    replaced = ("D", "W", "noise_scale") if changes.keys() & {"D", "W"} else ()
    kept = {key: value for key, value in document["plant"].items() if key not in replaced}
    if "A" in changes:
        A = checks.matrices("A", changes["A"], model.horizon, np.atleast_2d)
        checks.require_shape("A", A, model.n_states, model.n_states)
    # It meets the forecast, but no unknown disturbance: its own departures take that place.
    known = {k: v for k, v in document.get("disturbance", {}).items() if k not in ("cov", "W")}
    true = _model(
        kept | changes | {"input_names": None, "disturbance": known or None}, model.horizon
    )
    checks.require_shape("B", true.B, model.n_states, model.n_inputs)
    return true


def _model(table: Document, horizon: int) -> Model:
    options = dict(table)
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
