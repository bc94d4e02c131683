"""The cells of a sheet in an Excel workbook."""

import datetime
import io
import warnings
import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from experiments.scenario.files.cells import Grid, Row, is_number, places, trimmed
from experiments.scenario.text import check_file_size, read_bytes
from smpc import InputError
from smpc.arguments import limits
from smpc.arguments.checks import suggestion

# Stands for a formula that a script wrote, and that no spreadsheet has yet calculated.
UNCALCULATED = "#FORMULA!"


def read_sheet(path: Path, sheet: str | None, key: str) -> Grid:
    """The cells of `sheet`: by default the only one with numbers, or else the one named `key`."""
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_file_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not save
            with _opened(data, values=True) as values, _opened(data, values=False) as formulas:
                title = _title(path, values, sheet, key)
                source = f"{path}:{title}"
                return Grid(source, _rows(source, values[title], formulas[title]))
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


def _title(path: Path, book: Any, sheet: str | None, key: str) -> str:
    if sheet is not None:
        titles = [each.title for each in book.worksheets]
        if found := places(sheet, [titles]):
            return titles[found[0]]
        cause = f"has no sheet `{sheet}`, only {', '.join(titles)}"
        raise InputError(str(path), cause + suggestion(sheet, titles))
    titles = [s.title for s in book.worksheets if s.sheet_state == "visible" and _has_numbers(s)]
    if not titles:
        raise InputError(str(path), "holds no numbers")
    if found := [0] if len(titles) == 1 else places(key, [titles]):
        return titles[found[0]]
    cause = f"has numbers in the sheets {', '.join(titles)}"
    raise InputError(str(path), f'{cause}. Name one as "{path.name}:SHEET", or with sheet = "..."')


def _has_numbers(sheet: Any) -> bool:
    cells = islice((value for row in sheet.values for value in row or [None]), limits.MAX_ENTRIES)
    return any(value is not None and is_number(str(value).strip()) for value in cells)


def _rows(source: str, values: Any, formulas: Any) -> list[Row]:
    rows, count = [], 0
    for i, (cells, written) in enumerate(zip(values.rows, formulas.values, strict=True), start=1):
        count += len(cells) + 1
        limits.check_entries(source, count)
        if texts := trimmed([_text(*pair) for pair in zip(cells, written, strict=True)]):
            rows.append(Row(i, texts))
    return rows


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
