"""Find the table among a file's cells: its headings, its labels and its rows of data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from experiments.scenario.files.cells import (
    Grid,
    Row,
    as_number,
    is_date,
    is_number,
    is_word,
    places,
)
from experiments.scenario.files.clocks import is_clock, names_time
from experiments.scenario.files.workbooks import UNCALCULATED
from smpc import InputError
from smpc.linalg import Array

# 1,234 is about one in Germany and about a thousand in Britain.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean|min|max):?", re.I)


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
        double_spaced = all(b.line > a.line + 1 for a, b in pairwise(self.grid.rows))
        single = sum(any(self.column(j)) for j in range(self.width)) == 1
        return gaps[0] if gaps and single and not double_spaced else None

    def _number(self, row: Row, j: int) -> float:
        cell = row.cell(j)
        if is_number(cell):
            return as_number(cell)
        place = self.grid.place(row.line)
        column = f" for `{self.title(j)}`" if self.above(j) else f" in {self.title(j)}"
        if not cell:
            raise self.error(f"{place} has no value{column}")
        if cell == UNCALCULATED:
            cause = "has a formula without its result; open the workbook and save it"
            raise self.error(f"{place} {cause}")
        cause = f"{place}: {cell[:40]!r} is not a plain number"
        if row is self.rows[0] and not self.headings:
            cause += ". If that row is a heading, add header = true"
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


def find_table(grid: Grid, names: Sequence[str], header: bool | None) -> Table:
    """The table in `grid`. `header` says whether it has a heading, or None to find out."""
    sample = _sample(grid)
    start = 0 if header is False else _first_data(grid, sample)
    above, rows = [row.cells for row in grid.rows[:start]], grid.rows[start:]
    if grid.delimiter == "," and _is_one_column(above, rows, names, header):
        rows = [Row(line, [",".join(cells)]) for line, cells in rows]
    headings = _headings(grid, above, rows, names)
    if header and not headings:
        headings, rows = [rows[0].cells], rows[1:]
    elif header is None and not headings:
        headings = _commented_heading(grid, rows, names)
    if not rows:
        raise InputError(grid.source, "holds no numbers")
    table = _without_footer(Table(grid, headings, rows, names))
    _check_widths(table)
    return table


def is_numbered(cells: Sequence[str]) -> bool:
    """Whether `cells` are 0, 1, 2…, which is how pandas heads columns that have no names."""
    return bool(cells) and all(cell == str(j) for j, cell in enumerate(cells))


def _holds_words(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and any(map(is_word, cells))


def _sample(grid: Grid) -> Row:
    """A row of data: the last that has a number, if it is no total, or else a damaged one."""
    tests = (
        lambda cells: any(map(is_number, cells)) and not any(map(_TOTAL.fullmatch, cells)),
        lambda cells: any(re.search(r"\d", cell) and not is_word(cell) for cell in cells),
    )
    for test in tests:
        if row := next((row for row in reversed(grid.rows) if test(row.cells)), None):
            return row
    raise InputError(grid.source, "holds no numbers")


def _first_data(grid: Grid, sample: Row) -> int:
    """How many rows are titles, details of the export, and headings."""
    labelled, side = is_word(sample.first), sample.cells.index(sample.first)
    dated = [j for j, cell in enumerate(sample.cells) if is_date(cell)]
    start, headed = 0, False
    for i, row in enumerate(grid.rows):
        if row is sample:
            break
        if not row.first:
            continue
        full = len(row.cells) >= len(sample.cells)
        # In a single column, "about 1.5" is more likely a damaged value than a heading.
        numbers = any(map(is_number, row.first.split() if len(sample.cells) == 1 else row.cells))
        if any(is_date(row.cell(j)) for j in dated) and full:
            break
        words = sum(map(is_word, row.cells))
        if labelled and headed and words == 1 and is_word(row.cell(side)):
            break  # a named row whose values are missing
        index = not row.cells[0] or (words == 1 and not labelled)
        if (index and is_numbered(row.cells[1:])) or (words and not numbers):
            # Only a whole heading shows that the rows above it, such as "Station, 12", are no data.
            if start == i or full:
                start, headed = i + 1, headed or (full and words > 1 and grid.delimiter != " ")
        elif (numbers and not is_word(row.first)) or (full and (labelled or not words)):
            break
    return start


def may_be_one_column(rows: Sequence[Row]) -> bool:
    """Whether each row's comma could mark decimals, so that "1,5" is one cell."""
    return all(re.fullmatch(r"-?\d+(,\d+([eE][+-]?\d+)?)?", ",".join(row.cells)) for row in rows)


def _is_one_column(
    above: list[list[str]], rows: list[Row], names: Sequence[str], header: bool | None
) -> bool:
    if not may_be_one_column(rows) or (above and len(above[-1]) > 1):
        return False
    if any(re.match(r"0\d", row.cell(1)) for row in rows):  # as in 2,05
        return True
    ragged = len({len(row.cells) for row in rows}) > 1
    return bool(above and (header or ragged or any(places(name, above[-1:]) for name in names)))


def _headings(
    grid: Grid, above: list[list[str]], rows: list[Row], names: Sequence[str]
) -> list[list[str]]:
    """The rows of `above` that head columns. The others are titles."""
    # The last cell of a row is blank if it has no note, so the narrowest common width counts.
    widths = Counter(len(row.cells) for row in rows)
    width = min(widths, key=lambda width: (-widths[width], width))
    if grid.delimiter is None:  # cells cannot shift in a sheet, and any may stand beside a table
        width = min(width, rows[0].cells.index(rows[0].first) + 2)
    short = above and len(above[-1]) == width - 1 > 1
    if short and sum(bool(places(name, above[-1:])) for name in names) == width - 1:
        above = [["", *above[-1]]]  # R writes no cell above the rows' names
    wider = grid.delimiter != " "  # over empty columns; between spaces it would be a sentence
    found = [c for c in above if any(c) and (len(c) == width or (wider and len(c) > width))]
    # A detail of the export, such as "Station, 12", heads nothing.
    return [
        c for c in found if is_numbered(c[1:]) or not any(is_number(x) or is_date(x) for x in c)
    ]


def _commented_heading(grid: Grid, rows: list[Row], names: Sequence[str]) -> list[list[str]]:
    """NumPy writes its heading as a comment. It counts if it names a time, or what is sought."""
    cells = grid.comments.get(rows[0].line - 1, [])
    if len(cells) != len(rows[0].cells):
        return []
    found = [name for name in names if places(name, [cells])]
    whole = len(found) in (len(cells), len(names)) and found
    return [cells] if whole or (len(rows) > 2 and names_time(cells[0])) else []


def _without_footer(table: Table) -> Table:
    """A series in time ends at its last time. Totals and footnotes may follow."""
    rows = list(table.rows)
    while len(rows) > 1 and not any(map(is_date, cells := rows[-1].cells)):
        if not (is_word(rows[-1].first) and sum(map(bool, cells)) == 1) and not any(
            map(_TOTAL.fullmatch, cells)
        ):
            break
        rows.pop()
    if len(rows) == len(table.rows):
        return table
    shorter = replace(table, rows=rows)
    timed = [j for j in shorter.clocks if not is_word(rows[-1].cell(j))]
    dropped = table.rows[len(rows) :]
    ends = timed and not any(is_number(row.cell(timed[0])) for row in dropped)
    return shorter if ends else table


def _check_widths(table: Table) -> None:
    """In a text file, a stray separator would move values into the wrong columns."""
    if table.grid.delimiter is None:
        return
    first = table.rows[0]
    width = max(map(len, table.headings), default=len(first.cells))
    for line, cells in table.rows:
        if len(cells) > width or (len(cells) < width and table.grid.delimiter == " "):
            other = "the heading" if table.headings else f"line {first.line}"
            raise table.error(f"line {line} has {len(cells)} value(s), but {other} has {width}")
