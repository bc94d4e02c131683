"""Take a key's numbers from a table: by the model's names where it has them, else by position."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from experiments.scenario.files.cells import Row, as_number, is_number, places
from experiments.scenario.files.clocks import runs_backwards
from experiments.scenario.files.layout import is_numbered, may_be_one_column
from experiments.scenario.files.references import Reference
from experiments.scenario.files.tables import Table
from smpc.arguments.checks import suggestion
from smpc.linalg import Array


@dataclass(frozen=True)
class Axes:
    """The names along a key's array.

    Each is the scenario's list, or the prefix of the default names if it gives none. A key that
    is no `matrix` holds a vector, or one for each step.
    """

    columns: Sequence[str] | str = ()
    rows: Sequence[str] | str = ()
    matrix: bool = False


def select(
    table: Table, reference: Reference, axes: Axes, lists: Sequence[Sequence[str]]
) -> Array | dict[str, Array]:
    """The numbers `(rows, columns)`, or a column by name if the table has only some names.

    `lists` are all of the scenario's lists of names.
    """
    rows = _rows(table, reference, axes)
    explicit, shaped = reference.columns is not None, reference.shape is not None
    columns = [column_of(table, c) for c in reference.columns] if reference.columns else table.data
    # A diagonal or a single input's B may be written as one row.
    across = axes.rows if axes.rows and len(rows) == 1 else axes.columns
    by_heading = _by_heading(table, columns, across, whole=explicit or shaped)
    if by_heading is None and len(rows) == 1:
        by_heading = _by_heading(table, columns, axes.columns, whole=explicit or shaped)
    if axes.matrix or shaped:
        by_label = _by_label(table, rows, axes.rows if axes.matrix else axes.columns)
    elif by_heading is None:  # a vector down the page, perhaps under a row of times
        by_label = _by_label(table, rows, axes.columns) or _by_label(table, rows[1:], axes.columns)
    else:
        by_label = None

    unmatched = by_heading is None and by_label is None and not axes.matrix and not shaped
    if unmatched and (part := _some_names(table, rows, columns, axes.columns, explicit)):
        return {name: table.numbers(rows, [j]) for name, j in part.items()}
    if by_heading is None and not explicit:
        _check_positions(table, columns, () if shaped else across, lists)
    if by_label is None:
        for j in table.labels:
            _check_order(table, table.column(j), lists, "has rows named")
    if axes.rows and axes.rows == axes.columns and min(len(rows), len(columns)) > 1:
        moved = by_heading != sorted(by_heading) if by_heading else by_label not in (None, rows)
        if moved and None in (by_heading, by_label) and not explicit:
            cause = "has the names in another order than the model's, along one side only"
            raise table.error(f"{cause}; name both its rows and its columns")
    values = table.numbers(by_label or rows, by_heading or columns)
    # Names down the side of several columns put time across the page.
    return values.T if by_label and not axes.matrix and not shaped and len(columns) > 1 else values


def summary(table: Table, reference: Reference) -> str:
    """How the table was read, to follow a message about the shape that it gave."""
    first, last = table.rows[0], table.rows[-1]
    text = f"{table.grid.source} has {len(table.rows)} row(s) of numbers"
    text += f", from {table.grid.place(first.line)} to {last.line}"
    if table.headings and reference.columns is None:
        text += f", for {_titles(table, table.data)}"
    if labels := sorted(table.clocks + table.labels):
        text += f"; the rows are labelled by {_titles(table, labels)}, which is not data"
    if reference.header is None and not table.headings and is_numbered(first.cells):
        return f"{text}. If {', '.join(first.cells)[:40]} is its heading, add header = true"
    return f"{text}. `column`, `start` and `rows` choose a part of it"


def _titles(table: Table, columns: Sequence[int]) -> str:
    return ", ".join(f"`{table.title(j)}`" for j in columns[:12]) + ", …" * (len(columns) > 12)


def _rows(table: Table, reference: Reference, axes: Axes) -> list[Row]:
    rows = table.rows[first_row(table, reference.start) :]
    if reference.rows is not None and len(rows) < reference.rows:
        place = table.grid.place(rows[0].line)
        raise table.error(f"has {len(rows)} row(s) from {place} on, but `rows` is {reference.rows}")
    rows = rows[: reference.rows]
    if table.clocks and all(runs_backwards(table.column(j)) for j in table.clocks):
        cause = f"runs backwards in `{table.title(table.clocks[0])}`; put the earliest row first"
        raise table.error(cause)
    # Where the number of rows is fixed, one too many or too few cannot pass unnoticed.
    if reference.shape is None and not axes.rows:
        if (line := table.gap(rows)) is not None:
            raise table.error(f"{table.grid.place(line)} has no value")
        named = any(len({*table.column(j), ""}) > len(table.rows) for j in table.labels)
        if not table.clocks and not named:  # else a step would have its own label
            _check_empty_rows(table, rows)
        if reference.header is None and not table.headings:
            _check_numbered_heading(table)
            _check_single_heading(table)
    return rows


def _check_empty_rows(table: Table, rows: list[Row]) -> None:
    """A row of empty cells is how programs write a step whose values are all missing."""
    grid, first = table.grid, rows[0].line
    if grid.double_spaced:
        return
    under_heading = bool(table.headings) and rows[0] is table.rows[0] and first - 1 in grid.empty
    # In a sheet, a row is often left free under the heading.
    top = first - 1 if under_heading and grid.delimiter else first
    if inside := [line for line in grid.empty if top <= line < rows[-1].line]:
        raise table.error(f"{grid.place(min(inside))} has no value in any cell")
    if under_heading or (grid.delimiter and first - 1 in grid.empty):
        doubt = f"{grid.place(first - 1)} is empty. It was not taken as the first step"
        warnings.warn(str(table.error(doubt)), stacklevel=2)


def first_row(table: Table, start: str | None) -> int:
    """The first row whose label begins with `start`."""
    if start is None:
        return 0
    sides = table.clocks + table.labels
    if not sides and not table.stamps:
        raise table.error("has no column of dates, times or steps in which to find `start`")
    sought = _parts(start)

    def is_sought(label: str) -> bool:  # the seconds may be left out
        return bool(sought) and [*_parts(label), 0][: len(sought)] == sought

    for i, row in enumerate(table.rows):
        labels = [row.cell(j) for j in sides]
        if any(map(is_sought, [*labels, " ".join(labels), *table.stamps[i : i + 1]])):
            return i
    # A typical year takes each month from another year, so the year may be left out too.
    for i, stamp in enumerate(table.stamps if len(sought) > 1 else ()):
        if is_sought(re.sub(r"^(\d{4})(\d\d)(\d\d)|\d{4}", r" \2 \3 ", stamp, count=1)):
            return i
    shown = table.stamps or table.column(sides[0])
    first, last = shown[0], shown[-1]
    raise table.error(f"has no row {start!r}; its rows run from {first!r} to {last!r}")


def _parts(label: str) -> list[float | str]:
    if is_number(label):
        return [as_number(label)]
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)T(?=\d)", " ", label).casefold())
    return [float(word) if word.isdecimal() else word for word in words]


def _check_numbered_heading(table: Table) -> None:
    """A first row of 0, 1, 2… may be data, or the heading that pandas writes by default."""
    first, *rest = table.rows
    if not is_numbered(first.cells) or len(rest) < 2:
        return
    cells = [cell for row in rest for cell in row.cells]
    floats = all(re.search(r"[.,e]|inf", cell) for cell in cells)
    doubt = (
        f"{table.grid.place(first.line)} is {', '.join(first.cells)[:40]}, like the heading that "
        "pandas gives unnamed columns. Say which it is, with "
        '{file = "...", header = true} or header = false'
    )
    # No program writes 0 in one row and 3.0 in the next. A sheet offers no such clue.
    spelt = floats and any(re.search(r"[.,]0+$", cell) for cell in cells)
    if spelt or (table.grid.delimiter is None and len(first.cells) > 1):
        raise table.error(doubt)
    if floats or len(first.cells) > 1:
        warnings.warn(f"{table.error(doubt)}. It was read as numbers", stacklevel=2)


def _check_single_heading(table: Table) -> None:
    """One cell above pairs of whole numbers may be a title, or head numbers such as 1,5."""
    titled = table.rows[0] is not table.grid.rows[0]
    pairs = table.grid.delimiter == "," and table.width == 2
    if titled and pairs and may_be_one_column(table.rows):
        doubt = "was read as a title above two columns. If its commas mark decimals, add"
        warnings.warn(f"{table.error(doubt)} header = true", stacklevel=2)


def column_of(table: Table, column: str | int) -> int:
    width = max([table.width, *map(len, table.headings)])
    if isinstance(column, int):
        if column > width:
            raise table.error(f"has {width} column(s), so there is no column {column}")
        if places(str(column), table.headings) not in ([], [column - 1]):
            raise table.error(f'has numbers for headings, so name one in quotes, as "{column}"')
        return column - 1
    joined = [" ".join(table.above(j)) for j in range(width)]  # as "room max", from two rows
    if found := places(column, table.headings) or places(column, [joined]):
        return _only(table, column, found)
    if not table.headings:
        cause = f"has no heading for each of its {width} column(s), so none is `{column}`"
        raise table.error(f"{cause}. Add header = true, or give the column's number")
    cause = f"has no column `{column}`, only {_titles(table, range(width))}"
    raise table.error(cause + suggestion(column, [c for row in table.headings for c in row]))


def _only(table: Table, name: str, found: list[int]) -> int:
    if len(found) > 1:
        numbers = " and ".join(str(j + 1) for j in found[:2])
        raise table.error(f"has `{name}` above columns {numbers}; choose with column = NUMBER")
    return found[0]


def _listed(names: Sequence[str] | str, count: int) -> Sequence[str]:
    return [f"{names}{i}" for i in range(count)] if isinstance(names, str) else names


def _by_heading(
    table: Table, columns: list[int], names: Sequence[str] | str, *, whole: bool
) -> list[int] | None:
    """The column of each name, if all have one. With `whole`, they must be just `columns`."""
    names = _listed(names, len(columns))
    found = [[j for j in places(n, table.headings) if j in columns or not whole] for n in names]
    if not found or not all(found) or (whole and len(names) != len(columns)):
        return None
    chosen = [_only(table, name, js) for name, js in zip(names, found, strict=True)]
    return chosen if len(set(chosen)) == len(chosen) else None


def _by_label(table: Table, rows: list[Row], names: Sequence[str] | str) -> list[Row] | None:
    """`rows` in the order of `names`, if those are their labels."""
    for j in table.labels:
        labels, listed = [row.cell(j) for row in rows], _listed(names, len(rows))
        if not listed or len(listed) != len(rows) or not places(listed[0], [labels]):
            continue
        found = [places(name, [labels]) for name in listed]
        if all(len(i) == 1 for i in found) and len({i[0] for i in found}) == len(found):
            return [rows[i] for (i,) in found]
    return None


def _some_names(
    table: Table, rows: list[Row], columns: list[int], names: Sequence[str] | str, explicit: bool
) -> dict[str, int]:
    """The name of each of `columns`, if they all have one."""
    if isinstance(names, str):
        return {}
    if len(columns) == 1 and len(rows) == len(names) and not (explicit or table.clocks):
        return {}  # the whole vector, under a heading such as `x`
    found = {name: js[0] for name in names if len(js := places(name, table.headings)) == 1}
    part = {name: j for name, j in found.items() if j in columns}
    return part if sorted(part.values()) == sorted(columns) else {}


def _check_positions(
    table: Table, columns: list[int], names: Sequence[str] | str, lists: Sequence[Sequence[str]]
) -> None:
    """Refuse to read by position where the headings suggest something else."""
    for cells in table.headings:
        _check_order(table, [cells[j] for j in columns if j < len(cells)], lists, "is headed")
    if isinstance(names, str) or len(columns) == 1:
        return
    found = {name: places(name, table.headings) for name in names}
    in_place = all(j in found[n] for n, j in zip(names, columns, strict=False) if found[n])
    # Beside times, the other columns are more likely other series than the other states.
    if any(found.values()) and (not in_place or table.clocks):
        missing = ", ".join(f"`{name}`" for name in names if not found[name])
        cause = f"has {_titles(table, columns)}, but no column for {missing}"
        raise table.error(f"{cause}. List the columns to read, in order, with column = [...]")


def _check_order(table: Table, words: list[str], lists: Sequence[Sequence[str]], has: str) -> None:
    for names in lists:
        given = words[: len(names)]
        if given != list(names) and sorted(given) == sorted(names):
            cause = f"{has} {', '.join(given)}, but this key is read by position"
            raise table.error(f"{cause}; put it in the order {', '.join(names)}")
