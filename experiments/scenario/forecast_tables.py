"""From a table by time of issue and time of validity, to what is told at each step."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from experiments.scenario.files.cells import places
from experiments.scenario.files.selection import column_of
from experiments.scenario.files.spacing import Spacing
from experiments.scenario.files.tables import Table
from experiments.scenario.files.times import are_numbers, seconds
from smpc import InputError
from smpc.linalg import Array
from smpc.problem.series import KEYS

OPTIONS = ("file", "sheet", "issued", "valid", "start")
_ROUNDING = 1e-3  # of a step: a sheet may give its times as fractions of a day
Path = tuple[str, ...]  # the keys that lead to one series among `update`'s arguments


def issues_of(
    table: Table, given: dict[str, Any], horizon: int, names: Sequence[str]
) -> tuple[list[Any], Spacing | None]:
    """A list of `update`'s arguments, each with its `step`, and a step's length if it has dates.

    `names` are the disturbance's.
    """
    wanted = dict(_series({key: given[key] for key in (*KEYS, "limits") if key in given}))
    headed: dict[Path, str | int] = {
        ("disturbance", name): name for name in names if places(name, table.headings)
    }
    if not (wanted := wanted or headed):
        cause = (
            'has no column named as a disturbance. Say what it holds, as in input_price = "Price"'
        )
        raise table.error(cause)
    issued, valid, spacing = _steps(table, given)
    issues: dict[int, Any] = {}
    for path, column in wanted.items():
        values = table.numbers(table.rows, [column_of(table, column)])[:, 0]
        for k, series in _as_issued(table, issued, valid, values, horizon):
            node = issues.setdefault(k, {"step": k})
            for key in path[:-1]:
                node = node.setdefault(key, {})
            node[path[-1]] = series if len(path) > 1 else [[value] for value in series]
    return list(issues.values()), spacing


def _series(node: Any, path: Path = ()) -> Iterator[tuple[Path, str | int]]:
    if isinstance(node, dict):
        for key, inner in node.items():
            yield from _series(inner, (*path, key))
    elif type(node) is str or (type(node) is int and node > 0):
        yield path, node
    else:
        raise InputError(".".join(("forecasts", *path)), "must be a column's heading or its number")


def _steps(table: Table, given: dict[str, Any]) -> tuple[Array, Array, Spacing | None]:
    """Each row's two times, in steps from the start."""
    columns = [
        column_of(table, given.get(key, key if places(key, table.headings) else i))
        for i, key in enumerate(("issued", "valid"), 1)
    ]
    start = [str(given["start"])] if "start" in given else []
    times = seconds([*table.column(columns[0]), *table.column(columns[1]), *start])
    if times is None:
        titles = " and ".join(f"`{table.title(j)}`" for j in columns)
        cause = (
            f"must have dates and times, or numbers, in {titles}{', as in `start`' * bool(start)}"
        )
        raise table.error(f"{cause}. `issued` and `valid` choose other columns")
    issued, valid = times[: 2 * len(table.rows)].reshape(2, -1)
    if len(np.unique(issued)) > len(np.unique(valid)) and "issued" not in given:
        raise table.error(
            "seems to have the time of validity first; say which is `issued` and `valid`"
        )
    step = np.diff(np.unique(valid)).min(initial=np.inf)
    step = np.ptp(valid) / round(np.ptp(valid) / step) if step < np.inf else step
    issued, valid = (np.array([issued, valid]) - (times[-1] if start else valid.min())) / step
    if (off := np.abs(valid - valid.round()) > _ROUNDING).any():
        place = table.grid.place(table.rows[off.argmax()].line)
        raise table.error(f"{place} is not valid for a whole number of steps from the start")
    dated = step < np.inf and not are_numbers(table.column(columns[1]))
    spacing = Spacing(table.grid.source, step, 1.0) if dated else None
    return issued, valid.round(), spacing


def _as_issued(
    table: Table, issued: Array, valid: Array, values: Array, horizon: int
) -> Iterator[tuple[int, list[float]]]:
    """At each step that has news, the latest value issued for it and for each later one."""
    known, steps = np.full(horizon + 1, np.nan), np.ceil(issued - _ROUNDING).clip(0).astype(int)
    order = np.argsort(issued, kind="stable")
    order = order[(valid[order] >= 0) & (valid[order] <= horizon)]
    if len(np.unique(np.column_stack([issued, valid])[order], axis=0)) < len(order):
        raise table.error("has two rows with the same times of issue and of validity")
    news = sorted({0, *steps[order][steps[order] < horizon].tolist()})
    firsts = np.searchsorted(steps[order], [*news, horizon])
    for k, until, first, stop in zip(news, [*news[1:], horizon], firsts, firsts[1:], strict=False):
        known[valid[order[first:stop]].astype(int)] = values[order[first:stop]]
        end = max(until, 1 + np.flatnonzero(np.isfinite(known)).max(initial=0))
        if (lacking := np.isnan(known[k:end])).any():
            step = k + int(lacking.argmax())
            by = "its time" if step < until else f"step {k}, though one had for a later step"
            raise table.error(f"has no forecast for step {step} that had been issued by {by}")
        yield k, known[k:end].tolist()
