"""A table of numbers, as spreadsheets, pandas, NumPy and MATLAB write it."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.scenario.text import read_text
from smpc import InputError
from smpc.linalg import Array

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.I | re.A)
# 1,234 is about one in Germany and about a thousand in Britain.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A cell like this is a damaged or missing number, never a heading.
_NOT_A_HEADING = re.compile(r"\W*\d.*|[-?.]*|nan|n/?a|null|none|#.*", re.I)
# A spreadsheet's error, such as #DIV/0!, is no comment.
_BLANK_OR_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|$)")

Row = tuple[int, list[str]]  # the line number, and the cells


def read_table(path: Path, signals: Sequence[Sequence[str]] = ()) -> Array:
    """The numbers `(rows, columns)`, without comments, empty rows and headings.

    Columns are read by position, so headings that are one of `signals` must be in its order.
    """
    rows, headings = _split_headings(_rows(path))
    if not rows:
        raise InputError(str(path), "holds no numbers")
    for names in signals:
        for heading in headings:
            if heading != list(names) and sorted(heading) == sorted(names):
                cause = f"is headed {', '.join(heading)}; put it in the order {', '.join(names)}"
                raise InputError(str(path), cause)
    table = [[_number(path, line, cell) for cell in cells] for line, cells in rows]
    first, width = rows[0][0], len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            cause = f"line {line} has {len(cells)} value(s), but line {first} has {width}"
            raise InputError(str(path), cause)
    _check_commas(path, [cell for _, cells in rows for cell in cells])
    return np.array(table)


def _rows(path: Path) -> list[Row]:
    numbered = enumerate(read_text(path).replace("\u2212", "-").split("\n"), start=1)
    lines = {i: line for i, line in numbered if not _BLANK_OR_COMMENT.match(line)}
    # The last line with a digit is data, where a heading might hold any character.
    last = next((line for line in reversed(lines.values()) if re.search(r"\d", line)), "")
    delimiter = next((mark for mark in ";\t|," if mark in last.strip()), None)
    rows = []
    for i, line in lines.items():
        try:
            cells = _cells(line, delimiter)
        except csv.Error as error:
            raise InputError(str(path), f"line {i}: {error}") from None
        if cells:
            rows.append((i, cells))
    return rows


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]  # one column, or spaces between them
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_headings(rows: list[Row]) -> tuple[list[Row], list[list[str]]]:
    """The rows of numbers, and the headings above them and in a column beside them."""
    headings: list[list[str]] = []
    for _, cells in rows:
        words = any(map(_is_word, cells)) and not any(map(_is_number, cells))
        from_pandas = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
        if not (words or from_pandas):
            break
        headings.append(cells)
    rows = rows[len(headings) :]
    if (headings and not headings[-1][0]) or all(_is_word(cells[0]) for _, cells in rows):
        headings = [*(cells[1:] for cells in headings), *headings, [cells[0] for _, cells in rows]]
        rows = [(line, cells[1:]) for line, cells in rows]
    return rows, headings


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")))


def _is_word(cell: str) -> bool:
    return not _is_number(cell) and not _NOT_A_HEADING.fullmatch(cell)


def _number(path: Path, line: int, cell: str) -> float:
    if not _is_number(cell):
        problem = f"{cell[:40]!r} is not a plain number" if cell else "a value is missing"
        raise InputError(str(path), f"line {line}: {problem}")
    return float(cell.replace(",", "."))


def _check_commas(path: Path, cells: list[str]) -> None:
    """A comma is a decimal mark only where the file leaves no doubt."""
    commas = [cell for cell in cells if "," in cell]
    if commas and (any("." in cell for cell in cells) or all(map(_GROUPED.fullmatch, commas))):
        cause = f"the comma in {commas[0]!r} may mark decimals or thousands"
        raise InputError(str(path), f"{cause}; use decimal points, and do not group digits")
