"""A table's cells as text, and what each may hold: a number, a date, a word or damage."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)", re.I | re.A)
# A cell like this is a damaged or missing number, never a heading.
_DAMAGED = re.compile(
    r"\W*\d.*|[-–—?.*]*|#.*|\\N|err:\d+"
    r"|[<(\[]?(na[nt]?|n[./] ?[adev]\.?|k\. ?a\.|null|nil|none|missing|undefined)[>)\]]?",
    re.I,
)
MONTHS = tuple("jan feb m[aä]r apr ma[iy] jun jul aug sep o[ck]t nov de[cz]".split())  # noqa: SIM905
_MONTH = rf"({'|'.join(MONTHS)})[a-z]*"
# Stands for a formula that a script wrote, and that no spreadsheet has yet calculated.
UNCALCULATED = "#FORMULA!"
_DATE = re.compile(
    r"([^\W\d]{2,9}\.?,? )?"  # the day of the week
    r"(\d{1,4}([-/.])\d\d?\3\d{1,4}(?!\d)|\d{4}-\d\d$|\d{4}年|\d+:\d\d|\d{8}T\d\d|\d\d? ?[ap]m$"
    rf"|\d+ days? \d|\d\d?\.?[- /]?{_MONTH}\b|{_MONTH}[- ]\d\d?,? \d{{4}})",
    re.I,
)
# Digits in groups, where there is only one reading: 1,234.5, 1.234,5, or with no-break spaces.
_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([,.\xa0\u202f'])\d{3}(\1\d{3})*((?!\1)[.,]\d+)")
_UNIT = re.compile(r"[(\[][^(\[]*[)\]]$| / \S+$")


class Row(NamedTuple):
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def first(self) -> str:
        return next(filter(None, self.cells), "")


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet that are not empty."""

    source: str
    rows: list[Row]
    delimiter: str | None = None  # " " for white space, "\n" for one column, None in a sheet
    comments: dict[int, list[str]] = field(default_factory=dict)  # their cells, by line
    empty: frozenset[int] = frozenset()  # the lines that have cells, all of which are empty
    across: bool = False  # whether its rows are the file's columns

    @property
    def double_spaced(self) -> bool:
        """Whether an empty line follows each row, so that none stands for a missing step."""
        return all(b.line > a.line + 1 for a, b in pairwise(self.rows))

    def place(self, row: int) -> str:
        return f"{'column' if self.across else 'line' if self.delimiter else 'row'} {row}"


def trimmed(cells: Sequence[str]) -> list[str]:
    """`cells` with plain spaces, signs and digits, and without the empty ones at the end."""
    kept = [" ".join(_ungrouped(cell.replace("\u2212", "-").strip()).split()) for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _ungrouped(cell: str) -> str:
    groups = _GROUPS.fullmatch(cell)
    return cell.replace(groups[1], "") if groups else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def as_number(cell: str) -> float:
    return float(cell.replace(",", "."))


def is_date(cell: str) -> bool:
    """Whether `cell` is a date, a time of day, or both."""
    return bool(_DATE.match(cell))


def is_word(cell: str) -> bool:
    """Whether `cell` could be a heading or a row's name, as "2m temperature" could."""
    if is_number(cell) or is_date(cell):
        return False
    parts = cell.split()
    return not _DAMAGED.fullmatch(cell) or (
        not any(map(is_number, parts)) and any(part.isalpha() for part in parts[1:])
    )


def places(name: str, headings: Sequence[Sequence[str]]) -> list[int]:
    """Where any row of `headings` has `name`: exactly, or else but for its case, or its unit."""
    for wanted, spelling in ((name, str), (_folded(name), _folded), (_folded(name), _bare)):
        found = {i for row in headings for i, cell in enumerate(row) if spelling(cell) == wanted}
        if found and wanted:
            return sorted(found)
    return []


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def _bare(text: str) -> str:
    return _folded(_UNIT.sub("", text))
