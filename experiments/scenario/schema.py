"""The keys of a scenario file and their types. The problem checks shapes and values."""

import math
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from experiments.scenario.matrix_files import Files, read_array
from smpc import InputError
from smpc.checks import abridged, suggestion, whole_number

Document = dict[str, Any]

# A release that changes what a key means raises this, and goes on reading the earlier formats.
FORMAT = 1

_DYNAMICS = dict.fromkeys(("A", "B", "c", "D", "W"), "array") | {"noise_scale": "array"}
# The kind of each key, by table. The top level is "".
KEYS: dict[str, dict[str, str]] = {
    "": {"format": "whole", "name": "text", "description": "text", "horizon": "whole"},
    "plant": _DYNAMICS
    | {"continuous": "flag", "dt": "array", "state_names": "texts", "input_names": "texts"},
    "sensor": {"C": "array", "V": "array"},
    "initial": {"mean": "array", "cov": "array"},
    "terminal": {"mean": "array", "cov": "array"},
    "cost": dict.fromkeys(("Q", "R", "QN", "reference"), "array"),
    "constraints": dict.fromkeys(("name", "on", "tightening", "allocation"), "text")
    | dict.fromkeys(("a", "b", "risk", "joint_risk"), "array")
    | {"lower": "side", "upper": "side", "steps": "wholes"},
    "true_plant": _DYNAMICS
    | {"noise": "text", "dof": "array", "samples": "array"}
    | {"input_lower": "side", "input_upper": "side"},
}
_TABLES = tuple(table for table in KEYS if table)
_REQUIRED = {
    "": ("horizon", "plant", "initial", "cost"),
    "plant": ("A", "B"),
    "sensor": ("C", "V"),
    "initial": ("mean",),
    "cost": ("R",),
}
# Words for a key that are too unlike it to be found by spelling.
_SYNONYMS = {
    "n": "horizon",
    "model": "plant",
    "system": "plant",
    "mismatch": "true_plant",
    "covariance": "cov",
    "sigma": "cov",
    "mu": "mean",
    "x0": "mean",
    "qf": "QN",
    "ts": "dt",
    "min": "lower",
    "max": "upper",
    "p": "risk",
}


def resolve(raw: Any, *, folder: Path | None, name: str) -> Document:
    """`raw` with its keys and types checked, files in `folder` read in, and only JSON's types."""
    if isinstance(raw, dict) and raw.get("format") is not None:
        version = whole_number("format", _whole("format", raw["format"]), 1)
        if version > FORMAT:
            raise InputError(
                "format", f"is {version}, but this release reads {FORMAT}; upgrade smpc"
            )
    files = Files(folder, _signal_names(raw)) if folder else None
    return {"format": FORMAT, "name": name} | _table("", "", raw, files)


def _signal_names(raw: Any) -> list[list[str]]:
    plant = raw.get("plant") if isinstance(raw, dict) else None
    given = [plant.get(key) for key in ("state_names", "input_names") if isinstance(plant, dict)]
    return [list(map(str, names)) for names in given if isinstance(names, list)]


def _table(table: str, at: str, raw: Any, files: Files | None) -> Document:
    if not isinstance(raw, dict):
        raise InputError(at or "scenario", f"must be a table of keys, got {abridged(raw)}")
    kinds, prefix = KEYS[table], at + "." if at else ""
    document: Document = {}
    for key, value in raw.items():
        if key not in kinds and (table or key not in _TABLES):
            raise InputError(f"{prefix}{key}", "is not a known key" + _hint(table, str(key)))
        if value is None:
            continue
        if key == "constraints":
            document[key] = _constraints(value, files)
        elif key in kinds:
            document[key] = _value(prefix + key, kinds[key], value, files)
        else:
            document[key] = _table(key, key, value, files)
    for key in _REQUIRED.get(table, ()):
        if key not in document:
            raise InputError(prefix + key, "is missing")
    return document


def _hint(table: str, key: str) -> str:
    known = [*KEYS[table], *(() if table else _TABLES)]
    if (synonym := _SYNONYMS.get(key.lower())) in known:
        return f". Did you mean `{synonym}`?"
    homes = [f"[{t}]" if t else "the top, above the first table" for t in KEYS if key in KEYS[t]]
    if homes:
        return f" here. It belongs in {' or '.join(homes)}"
    return suggestion(key, known) or f". The keys here are {', '.join(known)}"


def _constraints(raw: Any, files: Files | None) -> list[Document]:
    entries = []
    # MATLAB writes a list of one as its element.
    for i, entry in enumerate(raw if isinstance(raw, list) else [raw]):
        name = entry.get("name") if isinstance(entry, dict) else None
        at = f"constraints.{name if isinstance(name, str) and name else i}"
        entries.append({"name": f"constraint{i}"} | _table("constraints", at, entry, files))
    return entries


def _value(field: str, kind: str, value: Any, files: Files | None) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if kind in ("array", "side"):
        return _array(field, value, files, side=kind == "side")
    readers: dict[str, Callable[[str, Any], Any]] = {"text": _text, "whole": _whole, "flag": _flag}
    if kind in readers:
        return readers[kind](field, value)
    items = value if isinstance(value, list | tuple | range) else [value]
    return [readers[kind.removesuffix("s")](field, item) for item in items]


def _text(field: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(field, f"must be text in quotes, got {abridged(value)}")
    text = " ".join(value.split()) if field == "description" else value
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise InputError(field, f"holds a character that cannot be shown: {abridged(value)}")
    return value


def _whole(field: str, value: Any) -> int:
    whole = isinstance(value, float) and value.is_integer()
    return whole_number(field, int(value) if whole else value, -(2**63), 2**63)


def _flag(field: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(field, f"must be true or false, got {abridged(value)}")
    return value


def _array(field: str, value: Any, files: Files | None, *, side: bool) -> Any:
    """Numbers, given in place or in a file. The side of a box may also go by names."""
    if side and isinstance(value, dict) and "file" not in value:
        return {str(k): _numbers(f"{field}.{k}", v, side=True) for k, v in value.items()}
    if isinstance(value, dict) or (isinstance(value, str) and not _is_number(value)):
        value = read_array(field, value, files).tolist()
    return _numbers(field, value, side=side)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _numbers(field: str, value: Any, *, side: bool, depth: int = 0) -> Any:
    """Nested lists of numbers. JSON has no infinity, so an open side is "inf", "-inf" or null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        if depth == 3:
            raise InputError(field, "is nested deeper than a list of matrices")
        if all(type(item) in (int, float) and abs(item) <= 2**53 for item in value):
            return list(value)
        return [
            _numbers(f"{field}[{i}]", v, side=side, depth=depth + 1) for i, v in enumerate(value)
        ]
    if side and value is None:
        return None
    if (
        side
        and isinstance(value, str | float)
        and _is_number(str(value))
        and math.isinf(float(value))
    ):
        return str(float(value))
    if isinstance(value, bool) or not isinstance(value, int | float):
        quoted = isinstance(value, str) and _is_number(value)
        cause = f"must be a number, got {abridged(value)}"
        raise InputError(field, cause + ("; remove the quotes" if quoted else ""))
    if not abs(value) < 1e308:
        raise InputError(field, f"must be finite, got {abridged(value)}")
    return float(value) if abs(value) > 2**53 else value
