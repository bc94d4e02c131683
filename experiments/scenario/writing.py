"""Save a document as a scenario file."""

import json
import os
from pathlib import Path
from typing import Any

from experiments.scenario.schema import Document
from smpc import InputError


def new_scenario_path(path: str | os.PathLike[str]) -> Path:
    """`path`, which must be a new .toml or .json file, in a folder that exists."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in (".toml", ".json"):
        raise InputError(str(path), "must end in .toml or .json")
    if file.exists():
        raise InputError(str(path), "exists already; choose another name")
    if not file.parent.is_dir():
        raise InputError(str(path), f"is in a folder that does not exist, {file.parent}")
    return file


def write_document(document: Document, path: str | os.PathLike[str]) -> Path:
    """Write a new file, as TOML or JSON by its suffix. It needs no other files."""
    import tomlkit

    file = new_scenario_path(path)
    if file.suffix.lower() == ".json":
        text = json.dumps(document, indent=1, allow_nan=False) + "\n"
    else:
        text = tomlkit.dumps(_without_nulls(document, ""))
    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(str(path), f"cannot be written: {error.strerror}") from None
    return file


def _without_nulls(value: Any, side: str) -> Any:
    """TOML has no null, but it has infinity for a side that is open."""
    if isinstance(value, dict):
        return {
            key: _without_nulls(item, side or key[-5:] * key.endswith(("lower", "upper")))
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_without_nulls(item, side) for item in value]
    if side and (value is None or isinstance(value, str)):
        return float(value or ("-inf" if side == "lower" else "inf"))
    return value
