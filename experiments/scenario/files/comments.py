"""Tell a comment from a row of a table that happens to begin with # or %."""

import re
from collections.abc import Callable
from itertools import groupby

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
    above: list[str] = []
    numbers = sorted(marked.keys() | lines.keys())
    runs = [list(run) for _, run in groupby(numbers, marked.__contains__)]
    for run, following in zip(runs, [*runs[1:], []], strict=False):
        if run[0] in lines:
            above = split(lines[run[-1]])
            continue
        below = split(lines[following[0]]) if following else []
        if _is_data(below) and (_is_data(above) or len(above) >= len(below)):
            width = min(len(above), len(below))  # the last cell may be an optional note
            rows |= {i for i in run if _has_shape(marked[i], width, split)}
        elif beside := next(filter(_is_data, (below, above)), None):
            i = run[-1] if beside is below else run[0]  # it may be the first or the last row
            banner = len(run) > 1 and not marked[i].strip("# ")
            rows |= {i} if _is_failure(split(marked[i]), len(beside)) and not banner else set()
    return rows


def _is_data(cells: list[str]) -> bool:
    return any(is_number(cell) or is_date(cell) for cell in cells)


def _has_shape(line: str, width: int, split: Callable[[str], list[str]]) -> bool:
    """Whether `line` has a cell for each column, and is not prose."""
    if _is_failure(split(line), width):
        return True
    text = line.strip().lstrip("#%`")
    cells = split(text.lstrip(" "))
    if len(cells) < width or not text.strip("-=*#% "):
        return False
    if " " not in text:  # such as #Fehler;24
        return True
    prose = len(cells) > width or re.search(r"\w,? \d", text)
    return any(map(is_number, cells)) and not (prose and any(map(is_word, cells)))


def _is_failure(cells: list[str], width: int) -> bool:
    """Whether `cells` are an error that is not known by name, or a number too wide to show."""
    if len(cells) < width or not cells:
        return False
    if re.fullmatch(r"#{3,}", cells[0]):
        return not any(map(is_word, cells)) or (_is_data(cells) and not is_word(cells[1]))
    return bool(re.fullmatch(r"#[^\sa-z]+", cells[0])) and len(cells) == width and _is_data(cells)
