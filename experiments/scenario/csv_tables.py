"""A table of numbers, as spreadsheets, pandas, NumPy and MATLAB write it."""

import csv
import re
from pathlib import Path

import numpy as np

from experiments.scenario.text import read_text
from smpc import InputError
from smpc.linalg import Array

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.I | re.A)
# 1,234 is about one in Germany and about a thousand in Britain.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A cell like this is a damaged or missing number, never a heading.
_NOT_A_HEADING = re.compile(r"[^a-z]*\d.*|[-?.]+|nan|n/?a|null|none|#.*", re.I)

Row = tuple[int, list[str]]  # the line number, and the cells


def read_table(path: Path) -> Array:
    """The numbers `(rows, columns)`, without comments, empty rows and headings."""
    rows = _without_headings(_rows(path))
    if not rows:
        raise InputError(str(path), "holds no numbers")
    first, width = rows[0][0], len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            cause = f"line {line} has {len(cells)} value(s), but line {first} has {width}"
            raise InputError(str(path), cause)
    commas = [cell for _, cells in rows for cell in cells if "," in cell]
    points = any("." in cell for _, cells in rows for cell in cells)
    if commas and (points or all(_GROUPED.fullmatch(cell) for cell in commas)):
        cause = f"the comma in {commas[0]!r} may mark decimals or thousands; write a decimal point"
        raise InputError(str(path), cause + " and no thousands")
    return np.array([[_number(path, line, cell) for cell in cells] for line, cells in rows])


def _rows(path: Path) -> list[Row]:
    numbered = enumerate(read_text(path).replace("\u2212", "-").split("\n"), start=1)
    lines = {
        i: line for i, line in numbered if not re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|$)", line)
    }
    # The last line is data, where a heading might hold any character.
    last = next(reversed(lines.values()), "").strip(" ")
    delimiter = next((mark for mark in ";\t|," if mark in last), None)
    rows = []
    for i, line in lines.items():
        try:
            cells = (
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                if delimiter
                else line.split()
            )
        except csv.Error as error:
            raise InputError(str(path), f"line {i}: {error}") from None
        cells = [cell.strip().strip('"') for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((i, cells))
    return rows


def _without_headings(rows: list[Row]) -> list[Row]:
    """Drop the rows of words above the numbers, and a column of labels beside them."""
    unnamed_first = False
    while rows and all(map(_is_heading, rows[0][1])):
        unnamed_first, rows = not rows[0][1][0], rows[1:]
    if unnamed_first or all(_is_heading(cells[0]) for _, cells in rows):
        rows = [(line, cells[1:]) for line, cells in rows]
    return rows


def _is_heading(cell: str) -> bool:
    return not _NUMBER.fullmatch(cell) and not _NOT_A_HEADING.fullmatch(cell)


def _number(path: Path, line: int, cell: str) -> float:
    text = cell.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        problem = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
        raise InputError(str(path), f"line {line}: {problem}")
    return float(text)
