"""Check a scenario's keys and their types, and read its files in. The problem checks the rest."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from experiments.scenario import remedies
from experiments.scenario.files import Axes, Files, is_reference
from experiments.scenario.forecast_tables import OPTIONS, issues_of
from experiments.scenario.keys import FORMAT, KEYS, LISTS, NAMES, REQUIRED, TABLES, Key
from smpc import InputError
from smpc.arguments import named
from smpc.arguments.checks import abridged, whole_number
from smpc.arguments.limits import MAX_HORIZON
from smpc.problem.series import KEYS as SERIES

Document = dict[str, Any]


@dataclass(frozen=True)
class _Context:
    """What it takes to read a file: where it is, and the names that may head its columns."""

    files: Files | None
    names: dict[str, Sequence[str] | str]

    def axes(self, key: Key) -> Axes:
        columns, rows = (self.names.get(axis or "", ()) for axis in (key.columns, key.rows))
        return Axes(columns, rows, matrix=key.kind in ("matrix", "rows"))

    def read(self, field: str, given: Any, name: str, axes: Axes) -> Any:
        if self.files is None:
            cause = f"names {abridged(given)}, but only a scenario file can name other files"
            raise InputError(field, cause)
        lists = [names for names in self.names.values() if not isinstance(names, str)]
        return self.files.read(field, given, name, axes, lists)


def resolve(raw: Any, *, files: Files | None, name: str) -> Document:
    """`raw` with its keys and types checked, its `files` read in, and only JSON's types."""
    if isinstance(raw, dict) and raw.get("format") is not None:
        version = whole_number("format", _whole("format", raw["format"]), 1)
        if version > FORMAT:
            raise InputError(
                "format", f"is {version}, but this release reads {FORMAT}; upgrade smpc"
            )
    names = {signal: _names(raw, *home) for signal, home in NAMES.items()}
    return {"format": FORMAT, "name": name} | _table("", "", raw, _Context(files, names))


def _names(raw: Any, table: str, key: str, prefix: str) -> Sequence[str] | str:
    home = raw.get(table) if isinstance(raw, dict) else None
    given = home.get(key) if isinstance(home, dict) else None
    if isinstance(given, str):
        return [given]
    return list(map(str, given)) if isinstance(given, list) else prefix


def _table(table: str, at: str, raw: Any, context: _Context) -> Document:
    if not isinstance(raw, dict):
        raise InputError(at or "scenario", f"must be a table of keys, got {abridged(raw)}")
    keys, prefix = KEYS[table], at + "." if at else ""
    document: Document = {}
    for name, value in raw.items():
        if name not in keys and (table or name not in TABLES):
            cause = "is not a known key" + remedies.for_key(table, str(name))
            raise InputError(f"{prefix}{name}", cause)
        if value is None:
            continue
        if name in LISTS:
            document[name] = _entries(name, value, context)
        elif name == "forecasts":
            document[name] = _forecasts(value, raw.get("horizon"), context)
        elif name == "parameters":
            document[name] = _by_name(prefix + name, value, context)
        elif name in keys and keys[name].kind != "table":
            document[name] = _value(prefix + name, keys[name], value, context)
        else:
            document[name] = _table(prefix + name, prefix + name, value, context)
    for name in REQUIRED.get(table, ()):
        if name not in document:
            raise InputError(prefix + name, "is missing")
    return document


def _forecasts(raw: Any, horizon: Any, context: _Context) -> Document:
    """As a list of `issues`, whether it is one already or names a table."""
    given = named.parts("forecasts", raw, (*OPTIONS, *SERIES, "limits", "issues"))
    if "issues" in given:
        issues = given.pop("issues")
        if given or not (isinstance(issues, list) and all(isinstance(i, dict) for i in issues)):
            raise InputError(
                "forecasts.issues", "must be a list of tables, with no other key beside it"
            )
        return {"issues": issues}
    if context.files is None or not isinstance(given.get("file"), str):
        raise InputError("forecasts.file", "is missing: it names the table, in a scenario file")
    names, steps = (
        context.names["disturbance"],
        whole_number("horizon", _whole("horizon", horizon), 1, MAX_HORIZON),
    )
    try:
        table = context.files.table(
            "forecasts", {k: given[k] for k in ("file", "sheet") if k in given}
        )
        issues, spacing = issues_of(table, given, steps, () if isinstance(names, str) else names)
        context.files.spacings |= {"forecasts": spacing} if spacing else {}
        return {"issues": issues}
    except InputError as error:
        raise (
            error if error.field.startswith("forecasts") else InputError("forecasts", str(error))
        ) from None


def _by_name(at: str, raw: Any, context: _Context) -> Document:
    if not isinstance(raw, dict):
        raise InputError(at, f"must have a table for each name, such as [{at}.mass]")
    given = {_text(at, name): entry for name, entry in raw.items() if entry is not None}
    return {name: _table("parameters", f"{at}.{name}", law, context) for name, law in given.items()}


def _entries(table: str, raw: Any, context: _Context) -> list[Document]:
    entries = []
    # MATLAB writes a list of one as its element.
    for i, entry in enumerate(raw if isinstance(raw, list) else [raw]):
        name, on = (entry.get(key) if isinstance(entry, dict) else None for key in ("name", "on"))
        at = f"{table}.{name if isinstance(name, str) and name and name.isprintable() else i}"
        names = context.names.get(on if isinstance(on, str) else "state", ())
        # What an obstacle is `of` heads the columns of its shape.
        of = entry.get("of") if table == "obstacles" and isinstance(entry, dict) else None
        names = list(map(str, of)) if isinstance(of, list) else names
        inner = replace(context, names=context.names | {"on": names})
        entries.append({"name": f"{LISTS[table]}{i}"} | _table(table, at, entry, inner))
    return entries


def _value(field: str, key: Key, value: Any, context: _Context) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    readers: dict[str, Callable[[str, Any], Any]] = {"text": _text, "whole": _whole, "flag": _flag}
    if key.kind == "whole or wholes":
        return _value(
            field, Key("wholes" if isinstance(value, list | tuple) else "whole"), value, context
        )
    if key.kind == "groups":
        groups = value if isinstance(value, list | tuple) else [value]
        return [
            _text(field, g) if isinstance(g, str) else _value(field, Key("texts"), g, context)
            for g in groups
        ]
    if key.kind in readers:
        return readers[key.kind](field, value)
    if key.kind not in ("texts", "wholes"):
        return _array(field, key, value, context)
    if key.kind == "wholes" and isinstance(value, dict) and value.keys() == {"first", "last"}:
        first, last = (_whole(f"{field}.{end}", value[end]) for end in ("first", "last"))
        return list(
            range(
                whole_number(f"{field}.first", first, 0),
                whole_number(f"{field}.last", last, first, MAX_HORIZON) + 1,
            )
        )
    if key.kind == "wholes" and is_reference(value):
        value = context.read(field, value, field.rpartition(".")[2], Axes()).ravel().tolist()
    items = value if isinstance(value, list | tuple | range) else [value]
    return [readers[key.kind.removesuffix("s")](field, item) for item in items]


def _text(field: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(field, f"must be text in quotes, got {abridged(value)}")
    text = " ".join(value.split()) if field == "description" else value
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise InputError(field, f"holds a character that cannot be shown: {abridged(value)}")
    return value


def _whole(field: str, value: Any) -> int:
    if isinstance(value, str):
        cause = f"must be a whole number, got {abridged(value)}"
        raise InputError(field, cause + remedies.for_text(field, value))
    whole = isinstance(value, float) and value.is_integer()
    return whole_number(field, int(value) if whole else value, -(2**63), 2**63)


def _flag(field: str, value: Any) -> bool:
    if not isinstance(value, bool):
        cause = f"must be true or false, got {abridged(value)}"
        raise InputError(field, cause + remedies.for_text(field, value))
    return value


def _array(field: str, key: Key, value: Any, context: _Context) -> Any:
    """Numbers, given in place or in files. A vector may also be a table by name."""
    name, side = field.rpartition(".")[2], key.kind == "side"

    def whole_file(at: str, given: Any) -> Any:
        array = context.read(at, given, name, context.axes(key))
        if isinstance(array, dict):
            return {name: column.squeeze() for name, column in array.items()}
        return _without_pages(array, key.kind)

    def by_name(name: str, given: Any) -> Any:
        def read(at: str, given: Any) -> Any:
            return context.read(at, given, name, Axes([name])).squeeze()

        return _numbers(f"{field}.{name}", given, read, side=side)

    if is_reference(value):
        value = whole_file(field, value)
    if isinstance(value, dict) and key.kind in ("vector", "side", "rows"):
        return {str(name): by_name(str(name), given) for name, given in value.items()}
    return _numbers(field, value, whole_file, side=side)


def _without_pages(array: np.ndarray, kind: str) -> np.ndarray:
    """MATLAB's cells and pages make a matrix of each step's vector."""
    if array.ndim != 3 or len(array) == 1:
        return array
    row = array.shape[1] == 1 < array.shape[2]
    if (kind == "array" and 1 in array.shape[1:]) or (kind == "vector" and row):
        return array.reshape(len(array), -1)
    return array


def _numbers(
    field: str, value: Any, read: Callable[[str, Any], Any], *, side: bool, depth: int = 0
) -> Any:
    """Nested lists of numbers. JSON has no infinity, so an open side is "inf", "-inf" or null."""
    if is_reference(value):
        value = read(field, value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        if depth == 3:
            raise InputError(field, "is nested deeper than a list of matrices")
        if all(type(item) in (int, float) and abs(item) <= 2**53 for item in value):
            return list(value)
        return [
            _numbers(f"{field}[{i}]", item, read, side=side, depth=depth + 1)
            for i, item in enumerate(value)
        ]
    if side and value is None:
        return None
    if side and isinstance(value, str | float) and _is_infinite(value):
        return str(float(value))
    if isinstance(value, bool) or not isinstance(value, int | float):
        forms = "a number" if depth else "a number, a list or a file"
        remedy = remedies.for_text(field, value)
        cause = f"must be {'a number' if remedy else forms}, got {abridged(value)}"
        raise InputError(field, cause + remedy)
    if not abs(value) < 1e308:
        raise InputError(field, f"must be finite, got {abridged(value)}")
    return float(value) if abs(value) > 2**53 else value


def _is_infinite(value: str | float) -> bool:
    try:
        return math.isinf(float(value))
    except ValueError:
        return False
