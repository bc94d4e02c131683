"""Change one value of a document, named by a dotted path."""

import copy
import re
from typing import Any

from experiments.scenario.keys import LISTS
from experiments.scenario.schema import Document
from smpc import InputError
from smpc.arguments.checks import suggestion


def with_value(document: Document, path: str, value: Any) -> Document:
    """A copy of `document` with `value` at `path`. The result is not yet checked."""
    changed = copy.deepcopy(document)
    table, _, rest = path.partition(".")
    if table in LISTS and rest:
        entries, rest = _entries(changed.get(table, []), rest, path)
        for entry in entries:
            _assign(entry, _parts(rest), value, path)
    else:
        _assign(changed, _parts(path), value, path)
    return changed


def _parts(path: str) -> list[str]:
    return re.sub(r"\[(\d+)\]", r".\1", path).split(".")


def _entries(entries: list[Document], rest: str, path: str) -> tuple[list[Document], str]:
    """The constraints that `rest` begins with, by name, position or `*`, and what follows."""
    # A name may hold dots, so the longest one that fits is meant.
    for entry in sorted(entries, key=lambda entry: -len(entry["name"])):
        if rest.startswith(entry["name"] + "."):
            return [entry], rest.removeprefix(entry["name"] + ".")
    which, _, key = rest.partition(".")
    if not key:
        raise InputError(path, "must name a constraint and a key, as constraints.*.risk does")
    if which == "*" and entries:
        return entries, key
    if which.isdecimal() and int(which) < len(entries):
        return [entries[int(which)]], key
    names = [entry["name"] for entry in entries]
    kind = LISTS[path.partition(".")[0]]
    cause = f"there is no such {kind}; the scenario has {', '.join(names) or 'none'}"
    raise InputError(path, cause + suggestion(which, names))


def _assign(node: Any, parts: list[str], value: Any, path: str) -> None:
    part, *rest = parts
    key: str | int = part
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        key = int(part)
    elif not isinstance(node, dict) or part.isdecimal():
        raise InputError(path, f"the scenario has no entry `{part}` there")
    if rest:
        _assign(
            node.setdefault(key, {}) if isinstance(node, dict) else node[key], rest, value, path
        )
    else:
        node[key] = value
