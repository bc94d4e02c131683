"""Build the problem and the true plant from a resolved document."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from experiments.scenario.keys import KEYS
from experiments.scenario.schema import Document
from plants import LinearPlant, PerturbedPlant, as_plant
from smpc import ChanceConstraint, InputError, Model, Plant, Problem, checks, limits
from smpc.diagnosis import explained
from smpc.linalg import Array

# The file's key for each argument of `Problem`.
PROBLEM_KEYS = {
    **{f"{table}_{key}": (table, key) for table in ("initial", "terminal") for key in KEYS[table]},
    **{key: ("cost", key) for key in KEYS["cost"]},
}
_MATRICES = ("A", "B", "c", "D", "W")


@contextmanager
def solving(problem: Problem) -> Iterator[None]:
    """Report the failure of a solve inside to a file's author: in its keys, with a diagnosis."""
    with _file_terms("plant"), explained(problem):
        yield


@contextmanager
def _file_terms(table: str) -> Iterator[None]:
    """Spell an error's field as the file does: `initial.cov` for `initial_cov`."""
    try:
        yield
    except InputError as error:
        field = re.sub(r"""^constraints\[['"](.*)['"]\]""", r"constraints.\1", error.field)
        head = field.partition("[")[0]
        keys = {key: (home, key) for home in (table, "sensor") for key in KEYS[home]} | PROBLEM_KEYS
        if head in keys:
            field = ".".join(keys[head]) + field.removeprefix(head)
        raise InputError(field, error.cause) from None


def build_problem(document: Document) -> Problem:
    with _file_terms("plant"):
        model = _model(document["plant"] | document.get("sensor", {}), document["horizon"])
        given = {
            argument: document[table][key]
            for argument, (table, key) in PROBLEM_KEYS.items()
            if key in document.get(table, {})
        }
        constraints = [_constraint(entry, model) for entry in document.get("constraints", [])]
        return Problem(model, constraints=constraints, name=document["name"], **given)


def build_plant(document: Document, model: Model) -> Plant:
    """The model, changed by the `true_plant` table."""
    options = dict(document.get("true_plant", {}))
    changes = {key: options.pop(key) for key in _MATRICES if key in options}
    with _file_terms("true_plant"):
        plant: Plant = LinearPlant(_true_model(document, changes, model) if changes else model)
        for key, open_side in (("input_lower", -np.inf), ("input_upper", np.inf)):
            if key in options:
                options[key] = _side(key, options[key], model.input_names, open_side)
        return as_plant(PerturbedPlant(plant, **options) if options else plant, model)


def _true_model(document: Document, changes: Document, model: Model) -> Model:
    replaced = ("D", "W", "noise_scale") if changes.keys() & {"D", "W"} else ()
    kept = {key: value for key, value in document["plant"].items() if key not in replaced}
    if "A" in changes:
        A = checks.matrices("A", changes["A"], model.horizon, np.atleast_2d)
        checks.require_shape("A", A, model.n_states, model.n_states)
    true = _model(kept | changes | {"input_names": None}, model.horizon)
    checks.require_shape("B", true.B, model.n_states, model.n_inputs)
    return true


def _model(table: Document, horizon: int) -> Model:
    options = dict(table)
    scale = checks.positive("noise_scale", options.pop("noise_scale", 1), zero=True)
    if options.pop("continuous", False):
        if "dt" not in options:
            raise InputError("dt", "is missing: a continuous plant needs a sampling period")
        model = Model.from_continuous(horizon=horizon, **options)
    elif "dt" in options:
        cause = "needs `continuous = true` to sample the matrices; remove it if they are discrete"
        raise InputError("dt", cause)
    else:
        model = Model(horizon=horizon, **options)
    return model if scale == 1 else model.replace(D=scale * model.D)


def _constraint(entry: Document, model: Model) -> ChanceConstraint:
    options = dict(entry)
    at = f"constraints.{entry['name']}."
    if not entry.keys() & {"lower", "upper"}:
        for key in "ab":
            if key not in entry:
                raise InputError(at + key, "is missing: give a and b, or lower and upper for a box")
        return ChanceConstraint(**options)
    if entry.keys() & {"a", "b"}:
        raise InputError(at + "a", "give either a and b, or lower and upper, not both")
    names = model.input_names if entry.get("on") == "input" else model.state_names
    checks.choice(at + "on", entry.get("on", "state"), ("state", "input"))
    every = model.horizon + (entry.get("on") != "input")
    for key, open_side in (("lower", -np.inf), ("upper", np.inf)):
        side = options[key] = _side(at + key, entry.get(key), names, open_side)
        if side.ndim == 2 and len(side) not in (every, len(entry.get("steps", ()))):
            raise InputError(at + key, f"has {len(side)} rows, which is not one per step")
    return ChanceConstraint.box(**options)


def _side(field: str, value: Any, names: tuple[str, ...], open_side: float) -> Array:
    """One side of a box, `(size,)` or `(steps, size)`, from a number, a list or a table by name."""
    size = len(names)
    if isinstance(value, dict):
        for name in value:
            checks.choice(field, name, names)
        columns = [_floats(f"{field}.{name}", value.get(name), open_side) for name in names]
        if len({c.shape for c in columns} - {()}) > 1 or any(c.ndim > 1 for c in columns):
            raise InputError(field, "each name needs one number, or one per step")
        limits.check_entries(field, max(column.size for column in columns), size)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    side = _floats(field, value, open_side)
    if side.size in (1, size) and side.size == max(side.shape, default=1):
        if side.ndim and side.size != size:
            raise InputError(field, f"must have {size} entries ({', '.join(names)}), got 1")
        return np.broadcast_to(side.ravel(), size)
    if side.ndim == 3 and 1 in side.shape[1:]:  # MATLAB's cells, each a row or a column
        side = side.reshape(len(side), -1)
    if size == 1 and side.ndim == 1:
        return side[:, None]
    if side.shape[1:] != (size,):
        cause = f"must have {size} entries ({', '.join(names)}), once or for each step"
        raise InputError(field, f"{cause}; got {checks.describe(side)}")
    return side


def _floats(field: str, value: Any, open_side: float) -> Array:
    def read(item: Any) -> Any:
        if isinstance(item, list):
            return [read(part) for part in item]
        return open_side if item is None else float(item)

    return checks.numbers(field, read(value), infinite=True)
