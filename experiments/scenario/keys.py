"""The keys of a scenario file: the kind of each, and the names that run along its array."""

from typing import NamedTuple

# A release that changes what a key means raises this, and goes on reading the earlier formats.
FORMAT = 1

# Each list of names: the table and the key that give it, and the prefix of its default names.
# A constraint's `on` is looked up here too.
NAMES = {
    "state": ("plant", "state_names", "x"),
    "input": ("plant", "input_names", "u"),
    "input_rate": ("plant", "input_names", "u"),
    "output": ("outputs", "names", "y"),
    "disturbance": ("disturbance", "names", "d"),
}


class Key(NamedTuple):
    """What a key holds.

    `kind` is "text", "texts", "whole", "wholes", "whole or wholes", "flag", "table", "groups"
    (texts, or lists of them), or one of these kinds of numbers:

    - "array": a number or a list, which no names go with
    - "matrix": a matrix, or one for each step
    - "vector": a vector, one for each step, or a table by name
    - "side": the same, where an entry may be infinite
    - "rows": a vector, a table by name, or a matrix of such rows

    `columns` and `rows` are each a list in `NAMES`, or "on" for the one that a constraint is on.
    """

    kind: str
    columns: str | None = None
    rows: str | None = None


_TEXT, _TEXTS, _FLAG, _ARRAY = Key("text"), Key("texts"), Key("flag"), Key("array")
_INPUTS, _INPUT_MATRIX = Key("vector", "input"), Key("matrix", "input", "input")
_STATES, _STATE_MATRIX = Key("vector", "state"), Key("matrix", "state", "state")
_DYNAMICS = {
    "A": _STATE_MATRIX,
    "B": Key("matrix", "input", "state"),
    "c": _STATES,
    "D": Key("matrix", rows="state"),
    "W": _STATE_MATRIX,
    "noise_scale": _ARRAY,
}
_WEIGHTS = {"Q": _STATE_MATRIX, "R": _INPUT_MATRIX, "QN": _STATE_MATRIX}
# By table. The top level is "".
KEYS: dict[str, dict[str, Key]] = {
    "": {
        "format": Key("whole"),
        "name": _TEXT,
        "description": _TEXT,
        "horizon": Key("whole"),
        "route_solves": Key("whole"),
    },
    "plant": {
        **_DYNAMICS,
        "continuous": _FLAG,
        "dt": _ARRAY,
        "delay": Key("whole or wholes"),
        "model": _TEXT,
        "guess": _INPUTS,
        "state_guess": _STATES,
        "substeps": Key("whole"),
        "angles": _TEXTS,
        "state_names": _TEXTS,
        "input_names": _TEXTS,
    },
    "outputs": {
        "C": Key("matrix", "state", "output"),
        "D": Key("matrix", "input", "output"),
        "names": _TEXTS,
    },
    "disturbance": {
        "E": Key("matrix", "disturbance", "state"),
        **dict.fromkeys(("mean", "decay", "fit", "bias"), Key("vector", "disturbance")),
        **dict.fromkeys(("cov", "W"), Key("matrix", "disturbance", "disturbance")),
        "names": _TEXTS,
    },
    "sensor": {"C": Key("matrix", "state"), "V": Key("matrix")},
    "initial": {"mean": _STATES, "cov": _STATE_MATRIX, "input": _INPUTS},
    "terminal": {"mean": _STATES, "cov": _STATE_MATRIX, "cov_of": _TEXTS},
    "cost": {
        **_WEIGHTS,
        "reference": _STATES,
        "R_rate": _INPUT_MATRIX,
        "Q_output": Key("matrix", "output", "output"),
        "output_reference": Key("vector", "output"),
        "input_reference": _INPUTS,
        "input_price": _INPUTS,
        "state_price": _STATES,
        "fuel": _ARRAY,
        "fuel_of": Key("groups"),
        "per_time": _FLAG,
        "spread": Key("table"),
    },
    "cost.spread": _WEIGHTS,
    "constraints": {
        **dict.fromkeys(("name", "on", "tightening", "allocation"), _TEXT),
        "a": Key("rows", "on"),
        **dict.fromkeys(("b", "risk", "joint_risk"), _ARRAY),
        **dict.fromkeys(("lower", "upper"), Key("side", "on")),
        "steps": Key("wholes"),
        **dict.fromkeys(("radius", "penalty"), _ARRAY),
        "of": _TEXTS,
        **dict.fromkeys(("center", "slope"), Key("vector", "on")),
        **dict.fromkeys(("total", "hard"), _FLAG),
    },
    "obstacles": {
        **dict.fromkeys(("name", "tightening", "allocation"), _TEXT),
        "of": _TEXTS,
        **dict.fromkeys(("lower", "upper", "center"), Key("vector", "on")),
        "vertices": Key("matrix", "on"),
        **dict.fromkeys(("radius", "risk", "joint_risk"), _ARRAY),
        "between_steps": _FLAG,
    },
    "parameters": {
        **dict.fromkeys(("mean", "std", "lower", "upper", "samples"), _ARRAY),
        **{key: _DYNAMICS[key] for key in "ABc"},
    },
    "metrics": {
        **dict.fromkeys(("name", "on", "reduce"), _TEXT),
        "of": _TEXTS,
        **dict.fromkeys(("a", "center"), Key("vector", "on")),
        **dict.fromkeys(("above", "below"), _ARRAY),
    },
    "forecasts": {},
    "true_plant": {
        **_DYNAMICS,
        "parameters": Key("table"),
        "disturbance": Key("vector", "disturbance"),
        "noise": _TEXT,
        "dof": _ARRAY,
        "samples": _ARRAY,
        **dict.fromkeys(("input_lower", "input_upper"), Key("side", "input")),
    },
}
TABLES = tuple(table for table in KEYS if table and "." not in table)
# The tables that are lists of entries, and what an entry without a name is called.
LISTS = {"constraints": "constraint", "obstacles": "obstacle", "metrics": "metric"}
REQUIRED = {
    "": ("horizon", "initial", "cost"),
    "sensor": ("V",),
    "initial": ("mean",),
    "outputs": ("C",),
    "disturbance": ("E",),
}
