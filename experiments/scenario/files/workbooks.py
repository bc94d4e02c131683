"""The cells of a sheet in an Excel workbook."""

import datetime
import io
import warnings
import zipfile
from contextlib import closing
from itertools import islice, product
from pathlib import Path
from typing import Any

from experiments.scenario.files import workbook_parts as parts
from experiments.scenario.files.cells import (
    UNCALCULATED,
    Grid,
    Row,
    is_number,
    is_word,
    places,
    trimmed,
)
from experiments.scenario.text import check_file_size, read_bytes
from smpc import InputError
from smpc.arguments import limits
from smpc.arguments.checks import suggestion


def read_sheet(path: Path, sheet: str | None, key: str) -> Grid:
    """The cells of `sheet`: by default the only one with numbers, or else the one named `key`."""
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            check_file_size(path, sum(member.file_size for member in archive.infolist()))
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not save
            with _opened(data, values=True) as values, _opened(data, values=False) as formulas:
                title = _title(path, values, formulas, sheet, key)
                source, pending = f"{path}:{title}", parts.awaits_calculation(archive)
                rows = _rows(source, values[title], formulas[title], pending)
                _spread(rows, parts.merged_cells(archive, title))
        empty = frozenset(range(1, max(rows, default=0))).difference(rows)
        return Grid(source, [Row(i, cells) for i, cells in rows.items()], empty=empty)
    except InputError:
        raise
    except Exception as error:  # the reader raises many types on a damaged file
        cause = f"is not a readable workbook ({error}); save it as .xlsx, without a password"
        raise InputError(str(path), cause) from None


def _opened(data: bytes, *, values: bool) -> closing[Any]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too small a size, which would drop cells
    return closing(book)


def _title(path: Path, book: Any, formulas: Any, sheet: str | None, key: str) -> str:
    if sheet is not None:
        titles = [each.title for each in book.worksheets]
        if found := places(sheet, [titles]):
            return titles[found[0]]
        cause = f"has no sheet `{sheet}`, only {', '.join(titles)}"
        raise InputError(str(path), cause + suggestion(sheet, titles))
    visible = [each.title for each in book.worksheets if each.sheet_state == "visible"]
    titles = [title for title in visible if _has_numbers(book[title], formulas[title])]
    if not titles:
        raise InputError(str(path), "holds no numbers")
    if found := [0] if len(titles) == 1 else places(key, [titles]):
        return titles[found[0]]
    cause = f"has numbers in the sheets {', '.join(titles)}"
    raise InputError(str(path), f'{cause}. Name one as "{path.name}:SHEET", or with sheet = "..."')


def _has_numbers(values: Any, formulas: Any) -> bool:
    """A formula without its result may be a number too."""
    rows = zip(values.rows, formulas.values, strict=True)
    # An empty row counts towards the limit too.
    cells = (text for row in rows for text in list(map(_text, *row)) or [""])
    texts = map(str.strip, islice(cells, limits.MAX_ENTRIES))
    return any(text == UNCALCULATED or is_number(text) for text in texts)


def _rows(source: str, values: Any, formulas: Any, pending: bool) -> dict[int, list[str]]:
    """The cells by row. `pending` says that a result of 0 may only stand in for the real one."""
    rows, count = {}, 0
    calculated: list[parts.Span] = []
    for i, (cells, written) in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
        count += len(cells) + 1
        limits.check_entries(source, count)
        if texts := trimmed([_text(c, w.value) for c, w in zip(cells, written, strict=True)]):
            rows[i] = texts
        for j, cell in enumerate(written):
            if pending and cell.data_type == "f":
                array = getattr(cell.value, "ref", None)  # one formula for many cells
                calculated.append(
                    parts.span(array) if array else (range(i, i + 1), range(j, j + 1))
                )
    results = [(i, j) for span in calculated for i, j in _within(rows, span) if j < len(rows[i])]
    # A script that stores results does so for a whole column, where some may truly be 0.
    stored = {j for i, j in results if is_number(rows[i][j]) and rows[i][j] != "0"}
    for i, j in results:
        if rows[i][j] == "0" and j not in stored:
            rows[i][j] = UNCALCULATED
    return rows


def _within(rows: dict[int, list[str]], span: parts.Span) -> list[tuple[int, int]]:
    """The places in `span` whose rows have cells."""
    lines = [i for i in min(span[0], rows, key=len) if i in rows and i in span[0]]
    limits.check_entries("a range of cells", len(lines) * len(span[1]))
    return list(product(lines, span[1]))


def _spread(rows: dict[int, list[str]], merged: list[parts.Span]) -> None:
    """Repeat a merged cell in each row that it covers, and a merged heading in each column.

    Cells are also merged for looks, so rows and columns that hold nothing else stay empty.
    """
    used = {j for cells in rows.values() for j, cell in enumerate(cells) if cell}
    for lines, columns in merged:
        row, first = Row(lines[0], rows.get(lines[0], [])), columns[0]
        if not (text := row.cell(first)):
            continue
        title = first == min(used) and sum(map(bool, row.cells)) == 1
        for i, j in _within(rows, (lines, columns if is_word(text) and not title else columns[:1])):
            if j in used:
                rows[i] += [""] * (j + 1 - len(rows[i]))
                rows[i][j] = text


def _text(cell: Any, written: Any) -> str:
    value = cell.value
    if value is None:
        return UNCALCULATED if written and cell.data_type == "n" else ""
    if isinstance(value, datetime.datetime):
        # A column filled by adding 1/24 of a day drifts by milliseconds.
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
