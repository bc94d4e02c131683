"""How a scenario names a file: as "FILE", as "FILE:NAME", or as a table of options."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

from experiments.scenario.files.resampling import Resampling
from experiments.scenario.text import on_disk
from smpc import InputError
from smpc.arguments import checks

TEXT, WORKBOOK = ("csv", "tsv", "txt", "dat", "epw"), ("xlsx", "xlsm")
_KINDS = ("mat", "npz", "npy", *TEXT, *WORKBOOK)
_REFERENCE = re.compile(rf"(?P<file>.+\.(?P<kind>{'|'.join(_KINDS)}))(:(?P<name>.+))?", re.I)
_TABLE_OPTIONS = ("header", "start")
_OPTIONS = ("file", "sheet", "column", *_TABLE_OPTIONS, "rows", "hold", "interpolate", "shape")


@dataclass(frozen=True)
class Reference:
    """A file, and which part of it to read."""

    file: str
    kind: str
    name: str | None  # of a variable or a sheet
    columns: list[str | int] | None
    header: bool | int | None  # whether it has one, or its line
    start: str | None
    rows: int | None
    shape: list[int] | None
    resampling: Resampling | None

    @property
    def path(self) -> str:
        """The file's name on this system, wherever the scenario was written."""
        return on_disk(self.file.replace("\\", "/"))


def is_reference(value: Any) -> bool:
    """Whether `value` is meant to name a file. A state may be called `file` too."""
    file = value.get("file") if isinstance(value, dict) else value
    return isinstance(file, str) and bool(re.search(r"\.[a-z]\w{0,7}(:.+)?$", file, re.I))


def parse_reference(field: str, given: str | dict[str, Any]) -> Reference:
    options = given if isinstance(given, dict) else {"file": given}
    match = options["file"].isprintable() and _REFERENCE.fullmatch(options["file"])
    if not match:
        cause = "must be numbers, the name of a .mat, .npz, .npy, .csv, .epw or .xlsx file"
        cause += f', or {{file = "...", ...}}; got {checks.abridged(options["file"])}'
        other = re.search(r"\.(xls|xlsb|ods|numbers)(:|$)", options["file"], re.I)
        raise InputError(field, cause + (". Save that sheet as .xlsx" if other else ""))
    file, kind, name = match["file"], match["kind"].lower(), match["name"]
    for key in options:
        checks.choice(field, key, _OPTIONS)
        kinds = WORKBOOK if key == "sheet" else TEXT + WORKBOOK if key in _TABLE_OPTIONS else _KINDS
        if kind not in kinds:
            raise InputError(f"{field}.{key}", f"does not apply to a .{kind} file")
    if name and kind in (*TEXT, "npy"):
        remedy = f', or write {{file = "{file}", column = "{name}"}}' if kind in TEXT else ""
        raise InputError(field, f"{file} holds one array, so remove `:{name}`{remedy}")
    if name and "sheet" in options:
        raise InputError(f"{field}.sheet", f"is given twice; remove it, or `:{name}`")
    readers = {"sheet": _sheet, "column": _columns, "header": _header, "start": _start}
    readers |= {"rows": _count, "shape": _shape}
    readers |= dict.fromkeys(("hold", "interpolate"), Resampling.parse)
    read: dict[str, Any] = {
        key: None if options.get(key) is None else reader(f"{field}.{key}", options[key])
        for key, reader in readers.items()
    }
    if read["hold"] and read["interpolate"]:
        raise InputError(field, "takes `hold` or `interpolate`, but not both")
    if kind not in TEXT + WORKBOOK and any(isinstance(c, str) for c in read["column"] or ()):
        cause = f"must be numbers counted from 1, since a .{kind} file has no headings"
        raise InputError(f"{field}.column", cause)
    read["resampling"] = next(filter(None, [read.pop("hold"), read.pop("interpolate")]), None)
    return Reference(file, kind, read.pop("sheet") or name, read.pop("column"), **read)


def _sheet(field: str, value: Any) -> Any:
    if not isinstance(value, str) or not value:
        raise InputError(field, f"must be a sheet's name, in quotes; got {checks.abridged(value)}")
    return value


def _columns(field: str, value: Any) -> Any:
    columns = value if isinstance(value, list) else [value]
    if not columns or not all(type(c) is str or (type(c) is int and c > 0) for c in columns):
        forms = "a heading in quotes, a column's number counted from 1, or a list of those"
        raise InputError(field, f"must be {forms}; got {checks.abridged(value)}")
    return columns


def _header(field: str, value: Any) -> Any:
    if not isinstance(value, bool) and not (type(value) is int and value > 0):
        forms = "true or false, or the heading's line counted from 1"
        raise InputError(field, f"must be {forms}; got {checks.abridged(value)}")
    return value


def _start(field: str, value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(
        value, str | int | float | datetime.date | datetime.time
    ):
        raise InputError(field, f"must be a row's date, time or step, got {checks.abridged(value)}")
    return str(value)


def _count(field: str, value: Any) -> Any:
    return checks.whole_number(field, value, 1)


def _shape(field: str, value: Any) -> Any:
    if not isinstance(value, list) or not 1 <= len(value) <= 3:
        raise InputError(field, "must be a list of one to three sizes")
    return [_count(field, size) for size in value]
