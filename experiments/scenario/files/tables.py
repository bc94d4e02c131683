"""A table's columns: which are labels, which are data, and the numbers in them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from experiments.scenario.files.cells import (
    UNCALCULATED,
    Grid,
    Row,
    as_number,
    is_number,
    is_word,
    places,
)
from experiments.scenario.files.clocks import is_clock, unit_of
from smpc import InputError
from smpc.linalg import Array

# 1,234 is about one in Germany and about a thousand in Britain.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DATE_PARTS = ("year|yr|yyyy", "month|mo|mm", "day|dy|dd", "hour|hr|hh", "minute|min")
_CALCULATE = (
    "has a formula without its result. Open the workbook in Excel and save it, "
    "or in LibreOffice recalculate it first, with Ctrl+Shift+F9"
)


@dataclass(frozen=True)
class Table:
    """Rows of data under any number of rows of headings. Columns count from 0."""

    grid: Grid
    headings: list[list[str]]
    rows: list[Row]
    names: Sequence[str]  # what the reader looks for, which is never a label

    def error(self, cause: str) -> InputError:
        return InputError(self.grid.source, cause)

    def column(self, j: int) -> list[str]:
        return [row.cell(j) for row in self.rows]

    def above(self, j: int) -> list[str]:
        """The headings of column `j`."""
        return [cells[j] for cells in self.headings if j < len(cells) and cells[j]]

    def title(self, j: int) -> str:
        return " ".join(self.above(j))[:40] or f"column {j + 1}"

    @cached_property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @cached_property
    def clocks(self) -> list[int]:
        """The columns of dates, times or steps."""
        found = [
            j
            for j in range(self.width)
            if is_clock([] if j in self._named else self.above(j), self.column(j))
        ]
        others = (j for j in range(self.width) if j not in found)
        if any(any(map(is_number, self.column(j))) for j in others):
            return found
        return [j for j in found if not any(map(is_number, self.column(j)))]  # as a list of steps

    @cached_property
    def labels(self) -> list[int]:
        """The other columns that are not data: words, and the index that pandas writes."""
        unheaded = self.headings and not self.headings[-1][0] and 0 not in self._named
        index = unheaded and any(self.column(0))
        return [
            j
            for j in range(self.width)
            if j not in self.clocks and (_holds_words(self.column(j)) or (index and j == 0))
        ]

    @cached_property
    def data(self) -> list[int]:
        """The columns that should hold numbers."""
        others = self.clocks + self.labels
        return [
            j for j in range(self.width) if j not in others and any(self.above(j) + self.column(j))
        ]

    @cached_property
    def stamps(self) -> list[str]:
        """Each row's date and time in one text, from however many columns hold them."""
        middle = self.rows[len(self.rows) // 2]
        dated = [j for j in self.clocks if not is_number(middle.cell(j))]
        parts = [
            [j for j in range(self.width) if re.fullmatch(part, self.title(j), re.I)]
            for part in _DATE_PARTS
        ]
        if not dated and all(parts[:3]):
            cells = [[row.cell(js[0]) if js else "0" for js in parts] for row in self.rows]
            return ["{}-{}-{} {}:{:0>2}".format(*date) for date in cells]
        dated = dated or [j for j in self.clocks if re.fullmatch(r"\d{8,}", middle.cell(j))][:1]
        hours = [j for j in self.clocks if j not in dated and unit_of(self.title(j)) == 3600]
        return [" ".join(map(row.cell, dated + hours)).strip() for row in self.rows if dated]

    @cached_property
    def _named(self) -> set[int]:
        return {j for name in self.names for j in places(name, self.headings)}

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> Array:
        """The values in `rows` and `columns`. Other cells may hold anything."""
        if not columns:
            raise self.error("holds no numbers")
        values = np.array([[self._number(row, j) for j in columns] for row in rows])
        self._check_commas([row.cells[j] for row in rows for j in columns])
        return values

    def gap(self, rows: Sequence[Row]) -> int | None:
        """The first empty line that stands for an empty cell, as it does in a single column."""
        gaps = [
            a.line + 1
            for a, b in pairwise(rows)
            if b.line > a.line + 1
            and not any(line in self.grid.comments for line in range(a.line, b.line))
        ]
        single = sum(any(self.column(j)) for j in range(self.width)) == 1
        return gaps[0] if gaps and single and not self.grid.double_spaced else None

    def _number(self, row: Row, j: int) -> float:
        cell = row.cell(j)
        if is_number(cell):
            return as_number(cell)
        place = self.grid.place(row.line)
        column = f" for `{self.title(j)}`" if self.above(j) else f" in {self.title(j)}"
        if not cell:
            raise self.error(f"{place} has no value{column}")
        if cell == UNCALCULATED:
            raise self.error(f"{place} {_CALCULATE}")
        cause = f"{place}: {cell[:40]!r} is not a plain number"
        if re.match(r"[#%] ?[-+.\d]", cell):
            cause += ". A line that looks like a row is never a comment, so delete it"
        elif row is self.rows[0] and not self.headings:
            cause += ". If that row is a heading, add header = true"
        elif all(map(is_word, row.cells)):
            cause += f". If the table begins there, add header = {row.line}"
        raise self.error(cause)

    def _check_commas(self, used: list[str]) -> None:
        """A comma is a decimal mark only where the whole table leaves no doubt."""
        doubtful = next((c for c in used if "," in c or _GROUPED.fullmatch(c)), None)
        if doubtful is None or (self.grid.delimiter is None and "," not in doubtful):
            return
        cells = used + [cell for j in self.data for cell in self.column(j) if is_number(cell)]
        commas = [cell for cell in cells if "," in cell]
        if commas and (any("." in cell for cell in cells) or all(map(_GROUPED.fullmatch, commas))):
            cause = f"the comma in {commas[0]!r} may mark decimals or thousands"
            raise self.error(f"{cause}; use decimal points, and do not group digits")


def _holds_words(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and any(map(is_word, cells))
