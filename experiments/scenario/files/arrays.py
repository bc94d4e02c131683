"""Read the array that a reference names, whatever the kind of its file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from experiments.scenario.files.binary_files import flattened, part_of, read_binary
from experiments.scenario.files.csv_files import read_csv
from experiments.scenario.files.epw import read_epw
from experiments.scenario.files.layout import find_table
from experiments.scenario.files.references import TEXT, WORKBOOK, Reference, parse_reference
from experiments.scenario.files.selection import Axes, select, summary
from experiments.scenario.files.series import read_series
from experiments.scenario.files.spacing import Spacing
from experiments.scenario.files.tables import Table
from experiments.scenario.files.workbooks import read_sheet
from smpc import InputError
from smpc.arguments import checks, limits
from smpc.linalg import Array

_RECORDS = ("disturbance.fit", "true_plant.disturbance")  # their dates are not the run's
_SAMPLES = ("true_plant.samples", "parameters", "true_plant.parameters")  # in any order


@dataclass
class Files:
    """The files of one scenario, which lie relative to `folder`."""

    folder: Path
    summaries: dict[str, str] = field(default_factory=dict)  # how each field's table was read
    calendar: tuple[float, float] | None = None  # from the first table whose rows have dates
    spacings: dict[str, Spacing] = field(default_factory=dict)  # of each field's table with times
    _count: int = 0

    def read(
        self, at: str, given: Any, key: str, axes: Axes, lists: Sequence[Sequence[str]]
    ) -> Array | dict[str, Array]:
        """The array for the field `at`, or its columns by name if a table has only some.

        `key` is the variable or the sheet to read by default, and `lists` are all of the
        scenario's lists of names.
        """
        reference = parse_reference(at, given)
        path = self.folder / reference.path
        try:
            if reference.kind in TEXT + WORKBOOK:
                value = self._table(at, path, reference, key, axes, lists)
            else:
                value = read_binary(path, reference.kind, reference.name or key)
                value = part_of(path, value, reference)
                value = flattened(value) if reference.kind == "mat" and value.ndim == 2 else value
        except InputError as error:
            if error.field.startswith(f"{at}.") and not error.field.startswith(str(path)):
                raise  # it names the option
            raise InputError(at, str(error)) from None
        if isinstance(value, dict):
            return value
        # A list may name one large file many times.
        self._count = value.size + (self._count if at.endswith("]") else 0)
        limits.check_entries(at, self._count)
        return value if reference.shape is None else _reshaped(at, value, reference.shape)

    def explained(self, error: InputError) -> InputError:
        """`error`, saying how the table was read if it is about the size of one."""
        if any(word in error.cause for word in ("got shape", "got a list", "×", "per step")):
            field = re.sub(r"^constraints\.constraint(?=\d)", "constraints.", error.field)
            for at, text in self.summaries.items():
                if at == error.field or f"{at}.".startswith(f"{field}."):
                    error = InputError(error.field, f"{error.cause}. {text}")
        return error

    def _table(
        self,
        at: str,
        path: Path,
        reference: Reference,
        key: str,
        axes: Axes,
        lists: Sequence[Sequence[str]],
    ) -> Array | dict[str, Array]:
        sought = (reference.columns, axes.columns, axes.rows)
        names = next((n for n in sought if n and not isinstance(n, str)), ())
        names = [name for name in names if isinstance(name, str)]
        table = _table_in(path, reference, key, names)
        self.summaries[at] = summary(table, reference)
        if at.startswith(_SAMPLES) and not reference.resampling:
            value = select(table, reference, axes, lists)
        else:
            series = read_series(table, reference, partial(select, axes=axes, lists=lists))
            value = series.values
            if series.spacing:
                self.spacings[at] = series.spacing
            if not at.startswith(_RECORDS):
                self.calendar = self.calendar or series.calendar
        return value if isinstance(value, dict) else flattened(value)

    def table(self, at: str, given: dict[str, Any]) -> Table:
        """The whole table that the options `file` and `sheet` name."""
        reference = parse_reference(at, given)
        if reference.kind not in TEXT + WORKBOOK:
            raise InputError(at, "must name a .csv or .xlsx file")
        return _table_in(self.folder / reference.path, reference, at, [])


def _table_in(path: Path, reference: Reference, key: str, names: list[str]) -> Table:
    if reference.kind in WORKBOOK:
        grid = read_sheet(path, reference.name, key)
    else:
        grid = read_epw(path) if reference.kind == "epw" else read_csv(path, names)
    return find_table(grid, names, reference.header)


def _reshaped(at: str, array: Array, sizes: list[int]) -> Array:
    if prod(sizes) != array.size:
        cause = f"needs {prod(sizes)} numbers, but the file has {checks.describe(array)}"
        raise InputError(f"{at}.shape", cause)
    if array.ndim > 1 and len(array) not in (array.size, *np.cumprod(sizes)):
        cause = f"does not match the rows of the file, which has {checks.describe(array)}"
        raise InputError(f"{at}.shape", cause)
    return array.reshape(sizes)
