"""Tell a comment from a row of a table that happens to begin with # or %."""

import re
from collections.abc import Callable

from experiments.scenario.files.cells import is_date, is_number, is_word

MARK = re.compile(r"[^\S\n]*(#|%|```)")
# A spreadsheet's errors in any language, such as #DIV/0!, #¿NOMBRE? and #N/D.
_ERROR = re.compile(
    r"#(?:[^\sa-z#,;|]+[!?]|[^\W\da-z]/[^\W\da-z]\b|(?:NV|YOK|HIÁNYZIK|NEDOSTUPN.|NENÍ_K_\w+)\b)"
)


def rows_among(
    marked: dict[int, str], lines: dict[int, str], split: Callable[[str], list[str]]
) -> set[int]:
    """Which of the `marked` lines belong to the table of the other `lines`, by number."""
    rows = {i for i, line in marked.items() if _ERROR.match(line.strip())}
    before, block = None, []
    for i in [*sorted(marked.keys() | lines.keys()), None]:
        if i is not None and i in marked:
            block.append(i)
            continue
        if block:
            above, below = (split(lines[j]) if j else [] for j in (before, i))
            if _is_data(below) and len(above) >= len(below):
                rows |= {j for j in block if _has_shape(marked[j], len(below), split)}
            elif len(block) == 1:  # at either end, a lone line may be the first or the last row
                beside = next(filter(_is_data, (below, above)), [])
                rows |= {j for j in block if _is_failure(split(marked[j]), len(beside))}
        before, block = i, []
    return rows


def _is_data(cells: list[str]) -> bool:
    return any(is_number(cell) or is_date(cell) for cell in cells)


def _has_shape(line: str, width: int, split: Callable[[str], list[str]]) -> bool:
    """Whether `line` has a cell for each column, and is not prose."""
    text = line.strip().lstrip("#%`")
    cells = split(line) if not text[:1].isspace() else split(text.strip())
    if len(cells) != width or line.strip() in ("#", "%", "```") or re.fullmatch(r"\s*[-=*]+", text):
        return False
    if not text[:1].isspace() and " " not in cells[0]:
        return not any(map(is_word, cells[1:])) or " " not in text
    return not any(map(is_word, cells)) or (_is_data(cells[1:]) and not re.search(r"\w,? \d", text))


def _is_failure(cells: list[str], width: int) -> bool:
    """Whether `cells` are an error that is not known by name, or a number too wide to show."""
    if len(cells) != width:
        return False
    if re.fullmatch(r"#{3,}", cells[0]):
        return not any(map(is_word, cells))
    return bool(re.fullmatch(r"#[^\sa-z]+", cells[0])) and _is_data(cells[1:])
