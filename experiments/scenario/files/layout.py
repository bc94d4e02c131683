"""Find the table among a file's cells: where its headings are, and where its rows end."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from experiments.scenario.files.cells import (
    UNCALCULATED,
    Grid,
    Row,
    is_date,
    is_number,
    is_word,
    places,
)
from experiments.scenario.files.clocks import names_time
from experiments.scenario.files.tables import Table
from smpc import InputError

_MOST_DETAILS = 200  # rows above a heading that is found without help
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean|min|max):?", re.I)


def find_table(grid: Grid, names: Sequence[str], header: bool | int | None) -> Table:
    """The table in `grid`. `header` is whether it has a heading, its line, or None to find out."""
    sample = _sample(grid)
    if type(header) is int:
        if header not in (row.line for row in grid.rows):
            raise InputError(grid.source, f"has no heading in {grid.place(header)}")
        grid = replace(grid, rows=[row for row in grid.rows if row.line >= header])
    elif header is not False:
        while details := _preamble(grid, sample, names):
            grid = replace(grid, rows=grid.rows[details:])
    start = 0 if header is False else _first_data(grid, sample)
    above, rows = [row.cells for row in grid.rows[:start]], grid.rows[start:]
    if not rows:
        raise InputError(grid.source, "holds no numbers")
    if grid.delimiter == "," and _is_one_column(above, rows, names, bool(header)):
        rows = [Row(line, [",".join(cells)]) for line, cells in rows]
    headings = _spanning(_headings(grid, above, rows, names))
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


def _sample(grid: Grid) -> Row:
    """A row of data: the last that has a number, if it is no total, or else a damaged one."""
    tests = (
        lambda cells: any(map(is_number, cells)) and not any(map(_TOTAL.fullmatch, cells)),
        lambda cells: UNCALCULATED in cells,
        lambda cells: any(re.search(r"\d", cell) and not is_word(cell) for cell in cells),
    )
    for test in tests:
        if row := next((row for row in reversed(grid.rows) if test(row.cells)), None):
            return row
    raise InputError(grid.source, "holds no numbers")


def _preamble(grid: Grid, sample: Row, names: Sequence[str]) -> int:
    """How many rows stand above the heading, if they hold numbers that are not the table's.

    A row of words might also be damage, or head a second table. So the rows above it are passed
    over only if it alone has a name that is sought, or if they look like no table of their own.
    """

    def has_name(row: Row) -> bool:
        return any(places(name, [row.cells]) for name in names)

    start, end = _first_data(grid, sample), grid.rows.index(sample)
    if start and len(grid.rows[start - 1].cells) > 1 and any(map(has_name, grid.rows[:start])):
        return 0
    for i in range(start + 1, min(end, _MOST_DETAILS)):
        cells = grid.rows[i].cells
        words = 2 * sum(map(is_word, cells)) >= len(cells) >= len(sample.cells)
        if not words or any(is_number(cell) or is_date(cell) for cell in cells):
            continue
        if has_name(grid.rows[i]) or (end > i + 1 and _are_details(grid.rows[start:i], sample)):
            return i
    return 0


def _are_details(rows: list[Row], sample: Row) -> bool:
    """Whether `rows` are odd lines, or a narrow table above a series with dates."""
    shapes = [list(map(is_date, row.cells)) for row in rows if any(map(is_number, row.cells))]
    if (dated := list(map(is_date, sample.cells))) in shapes:
        return False
    repeated = [a for a, b in pairwise(shapes) if a == b]
    return all(any(dated) and not any(shape) and len(shape) < len(dated) for shape in repeated)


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
        if _lacks_values(row, sample, headed):
            break
        index = not row.cells[0] or (words == 1 and not labelled)
        if (index and is_numbered(row.cells[1:])) or (words and not numbers):
            # Only a whole heading shows that the rows above it, such as "Station, 12", are no data.
            if start == i or full:
                start, headed = i + 1, headed or (full and words > 1 and grid.delimiter != " ")
        elif (numbers and not is_word(row.first)) or (full and (labelled or not words)):
            break
    return start


def _lacks_values(row: Row, sample: Row, headed: bool) -> bool:
    """Whether `row` is data with a remark or a unit, which a heading's words might be taken for."""
    held = [row.cell(j) for j, cell in enumerate(sample.cells) if not is_word(cell) and cell]
    if any(is_word(cell) or is_number(cell) or is_date(cell) for cell in held):
        return False
    return len(row.cells) > 1 and (headed or (all(held) and len(row.cells) == len(sample.cells)))


def may_be_one_column(rows: Sequence[Row]) -> bool:
    """Whether each row's comma could mark decimals, so that "1,5" is one cell."""
    return all(re.fullmatch(r"-?\d+(,\d+([eE][+-]?\d+)?)?", ",".join(row.cells)) for row in rows)


def _is_one_column(
    above: list[list[str]], rows: list[Row], names: Sequence[str], header: bool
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


def _spanning(headings: list[list[str]]) -> list[list[str]]:
    """A heading over several others is written once, above the first of them."""
    spread = [list(cells) for cells in headings]
    for upper, lower in pairwise(spread):
        for j in range(1, min(len(upper), len(lower))):
            if not upper[j] and lower[j] and lower[j - 1]:
                upper[j] = upper[j - 1]
    return spread


def _commented_heading(grid: Grid, rows: list[Row], names: Sequence[str]) -> list[list[str]]:
    """NumPy writes its heading as a comment. It counts if it names a time, or what is sought."""
    cells = grid.comments.get(rows[0].line - 1, [])
    if len(cells) != len(rows[0].cells):
        return []
    found = [name for name in names if places(name, [cells])]
    whole = len(found) in (len(cells), len(names)) and found
    return [cells] if whole or (len(rows) > 2 and names_time(cells[0])) else []


def _without_footer(table: Table) -> Table:
    """A series in time ends at its last time, and totals and footnotes may follow.

    Any table may have notes after an empty line.
    """
    rows = list(table.rows)
    while len(rows) > 1 and not any(map(is_date, cells := rows[-1].cells)):
        footnote = is_word(rows[-1].first) and not any(map(is_number, cells))
        if not footnote and not any(map(_TOTAL.fullmatch, cells)):
            break
        rows.pop()
    if len(rows) == len(table.rows):
        return table
    shorter = replace(table, rows=rows)
    timed = [j for j in shorter.clocks if not is_word(rows[-1].cell(j))]
    dropped = table.rows[len(rows) :]
    ends = timed and not any(is_number(row.cell(timed[0])) for row in dropped)
    apart = len(rows) > 1 and rows[-2].line + 1 == rows[-1].line < dropped[0].line - 1
    notes = all(" " in row.first and not any(map(is_number, row.cells)) for row in dropped)
    return shorter if ends or (apart and notes) else table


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
