"""The keys of a scenario file: the kind of each, and the names that run along its array."""

from typing import NamedTuple

# A release that changes what a key means raises this, and goes on reading the earlier formats.
FORMAT = 1

# Each list of names: the table and the key that give it, and the prefix of its default names.
# A constraint's `on` is looked up here too.
NAMES = {
    "state": ("plant", "state_names", "x"),
    "input": ("plant", "input_names", "u"),
}


class Key(NamedTuple):
    """What a key holds.

    `kind` is "text", "texts", "whole", "wholes", "flag", or one of these kinds of numbers:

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


_TEXT, _ARRAY = Key("text"), Key("array")
_STATES, _STATE_MATRIX = Key("vector", "state"), Key("matrix", "state", "state")
_DYNAMICS = {
    "A": _STATE_MATRIX,
    "B": Key("matrix", "input", "state"),
    "c": _STATES,
    "D": Key("matrix", rows="state"),
    "W": _STATE_MATRIX,
    "noise_scale": _ARRAY,
}
# By table. The top level is "".
KEYS: dict[str, dict[str, Key]] = {
    "": {"format": Key("whole"), "name": _TEXT, "description": _TEXT, "horizon": Key("whole")},
    "plant": {
        **_DYNAMICS,
        "continuous": Key("flag"),
        "dt": _ARRAY,
        "state_names": Key("texts"),
        "input_names": Key("texts"),
    },
    "sensor": {"C": Key("matrix", "state"), "V": Key("matrix")},
    "initial": {"mean": _STATES, "cov": _STATE_MATRIX},
    "terminal": {"mean": _STATES, "cov": _STATE_MATRIX},
    "cost": {
        "Q": _STATE_MATRIX,
        "R": Key("matrix", "input", "input"),
        "QN": _STATE_MATRIX,
        "reference": _STATES,
    },
    "constraints": {
        **dict.fromkeys(("name", "on", "tightening", "allocation"), _TEXT),
        "a": Key("rows", "on"),
        **dict.fromkeys(("b", "risk", "joint_risk"), _ARRAY),
        **dict.fromkeys(("lower", "upper"), Key("side", "on")),
        "steps": Key("wholes"),
    },
    "true_plant": {
        **_DYNAMICS,
        "noise": _TEXT,
        "dof": _ARRAY,
        "samples": _ARRAY,
        **dict.fromkeys(("input_lower", "input_upper"), Key("side", "input")),
    },
}
TABLES = tuple(table for table in KEYS if table)
REQUIRED = {
    "": ("horizon", "plant", "initial", "cost"),
    "plant": ("A", "B"),
    "sensor": ("C", "V"),
    "initial": ("mean",),
    "cost": ("R",),
}
