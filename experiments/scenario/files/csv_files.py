"""The cells of a text table, as spreadsheets, pandas, NumPy and MATLAB write it."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from experiments.scenario.files.cells import Grid, Row, is_number, is_word, trimmed
from experiments.scenario.files.comments import MARK, rows_among
from experiments.scenario.text import read_text
from smpc import InputError

_QUOTED = r'(?<![^\n,;\t|]) *+"(?:[^"]|"")*+"(?= *+(?![^\n,;\t|]))'
_LINE = re.compile(rf"{MARK.pattern}.*|(?:{_QUOTED}|[^\n])*+")


def read_csv(path: Path, names: Iterable[str]) -> Grid:
    """The cells of a file in which `names` may be headings."""
    # Any bytes pass as Windows-1252, so a name from another alphabet would go unnoticed.
    western = all(name.encode("cp1252", "replace").decode("cp1252") == name for name in names)
    lines: dict[int, str] = {}
    marked: dict[int, str] = {}
    blank: dict[int, str] = {}
    for i, line in _lines(read_text(path, fallback="cp1252" if western else None)):
        (marked if MARK.match(line) else lines if line.strip() else blank)[i] = line
    try:
        # The last rows are data, where a heading might hold any character.
        delimiter = next(filter(None, map(_delimiter, reversed(lines.values()))), None)
        delimiter = delimiter or next((m for m in ";\t," if m in "".join(lines.values())), "\n")
        tabs = [line for line in lines.values() if "\t" in line]
        if (
            delimiter == "\n"
            and 2 * len(tabs) > len(lines)
            and any("\t" in s.strip() for s in tabs)
        ):
            delimiter = "\t"  # The last row has empty cells.
        for i in rows_among(marked, lines, lambda line: _cells(line[:100_000], delimiter)):
            lines[i] = marked.pop(i)
        rows = [Row(i, cells) for i in sorted(lines) if (cells := _cells(lines[i], delimiter))]
        remarks = {i: _cells(s.lstrip("#% \t")[:10_000], delimiter) for i, s in marked.items()}
    except csv.Error as error:
        raise InputError(str(path), f"is not a table: {error}") from None
    tabbed = {i for i, line in blank.items() if delimiter == "\t" and delimiter in line}
    empty = frozenset(lines.keys() - {row.line for row in rows} | tabbed)
    return Grid(str(path), rows, delimiter, remarks, empty)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line and its number. A line break inside a quoted cell becomes a space."""
    number, position = 1, 0
    while position < len(text) and (match := _LINE.match(text, position)):
        yield number, match[0].replace("\n", " ")
        number, position = number + match[0].count("\n") + 1, match.end() + 1


def _delimiter(line: str) -> str | None:
    """What separates the cells of `line`, or None if it is no row of numbers."""
    marks = [mark for mark in ";\t|," if mark in re.sub(_QUOTED, "x", line).strip()]
    if marks:
        return marks[0] if any(map(is_number, _cells(line, marks[0]))) else None
    cells = _cells(line, " ")
    numbers = sum(map(is_number, cells))
    if not numbers or sum(map(is_word, cells)) > numbers:  # a footnote may hold a year
        return None
    return " " if len(cells) > 1 else "\n"


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == "\n":
        return trimmed([line.strip().strip('"')]) or [""]  # pandas writes "" for a missing value
    if delimiter == " ":
        return trimmed([cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)])
    return trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
