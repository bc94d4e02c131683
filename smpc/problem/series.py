"""What of a problem may change while it runs, as the columns of one table over the steps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smpc.arguments import checks, named
from smpc.errors import InputError
from smpc.linalg import Array
from smpc.problem.risks import risk_table
from smpc.problem.signals import names_of
from smpc.problem.statement import Problem, terms_of

REFERENCES = {"state": "reference", "input": "input_reference", "output": "output_reference"}
KEYS = (*REFERENCES.values(), "input_price", "state_price", "disturbance")
Columns = dict[int, Array]
"""A series for some of the columns. It begins at some step, and its last value is held."""


class Series:
    """The references, prices, forecast of the disturbance, and limits.

    Attributes
    ----------
    stated : (N+1, columns)
        The problem's own values. A limit's are its rows' b.
    parts : dict of slice
        Where each of `KEYS` lies that the problem can have, and then the "limits".
    of_row : (p,)
        The column of each half-space's limit, or -1 for an obstacle's.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, model, rows = problem, problem.model, problem.halfspaces
        N, n, m = model.B.shape
        terms = [term for term in terms_of(problem) if term.kind in REFERENCES]
        tables = {REFERENCES[term.kind]: term.reference for term in terms}
        self._names = {REFERENCES[term.kind]: names_of(model, term.kind) for term in terms}
        price = np.zeros((N, m)) if problem.input_price is None else problem.input_price
        tables["input_price"], self._names["input_price"] = price, model.input_names
        held = np.zeros((N + 1, n)) if problem.state_price is None else problem.state_price
        tables["state_price"], self._names["state_price"] = held, model.state_names
        if model.disturbance:
            tables["disturbance"] = model.disturbance.mean - model.disturbance.recorded
            self._names["disturbance"] = model.disturbance.names
        first = sum(table.shape[1] for table in tables.values())
        self.of_row, self._limits, sides = np.full(len(rows), -1), {}, [np.empty((N + 1, 0))]
        for entry in problem.constraints:
            own = np.flatnonzero(rows.name == entry.name)
            self._limits[entry.name], self.of_row[own] = (entry, first), first + rows.row[own]
            table = np.empty((N + 1, rows.row[own].max() + 1))
            table[rows.step[own], rows.row[own]] = rows.b[own]
            # A step without these rows takes those of the last that has them.
            steps = np.unique(rows.step[own])
            sides.append(table[steps[(np.searchsorted(steps, range(N + 1), "right") - 1).clip(0)]])
            first += table.shape[1]
        tables["limits"] = np.hstack(sides)
        ends = np.cumsum([0, *(table.shape[1] for table in tables.values())]).tolist()
        self.parts = dict(zip(tables, map(slice, ends, ends[1:]), strict=True))
        self.stated = np.hstack(
            [t[np.arange(N + 1).clip(None, len(t) - 1)] for t in tables.values()]
        )

    def read(self, given: Mapping[str, Any]) -> Columns:
        """The columns that the arguments of `update` give."""
        columns: Columns = {}
        for key, value in named.parts("update", given, (*KEYS, "limits")).items():
            if key == "limits":
                columns |= self._read_limits(value)
            elif key in self.parts:
                found = _by_entry(key, value, self._names[key])
                columns |= {self.parts[key].start + i: series for i, series in found}
            else:
                lacking = "disturbance" if key == "disturbance" else "weight Q_output"
                raise InputError(key, f"has no effect: the problem has no {lacking}")
        return columns

    def label(self, column: int) -> tuple[str, float]:
        """What a column is, in words, and the sign that its values have there."""
        key = next(key for key, part in self.parts.items() if column < part.stop)
        if key != "limits":
            name = self._names[key][column - self.parts[key].start]
            return name if key == "disturbance" else f"{key.split('_')[-1]} of {name}", 1
        rows, j = self.problem.halfspaces, np.argmax(self.of_row == column)
        if np.count_nonzero(a := rows.a[j]) != 1 or rows.is_ball[j]:
            return f"limit of {rows.name[j]}", 1
        return (
            f"{'upper' if a.sum() > 0 else 'lower'} {rows.signals.names[a.nonzero()[0][0]]}",
            a.sum(),
        )

    def stating(self, table: Array) -> Problem:
        """The problem with that `table` for `stated`."""
        problem, N, rows = self.problem, self.problem.horizon, self.problem.halfspaces
        other = {key for key, part in self.parts.items() if (table != self.stated)[:, part].any()}
        changes: dict[str, Any] = {
            key: table[: N + (key in ("reference", "state_price")), self.parts[key]]
            for key in other - {"limits"}
        }
        if "disturbance" in changes and (disturbance := problem.model.disturbance):
            told = disturbance._replace(mean=changes.pop("disturbance") + disturbance.recorded)
            changes["model"] = problem.model.replace(disturbance=told)
        if "limits" in other:
            b, constraints = table[rows.step, self.of_row], []
            for entry in problem.constraints:
                side: dict[str, Any] = {
                    "radius" if entry.of else "b": risk_table(problem, entry, b)
                }
                constraints.append(replace(entry, **side))
            changes["constraints"] = constraints
        return problem.replace(**changes) if changes else problem

    def _read_limits(self, given: Any) -> Iterator[tuple[int, Array]]:
        for name, sides in named.parts("limits", given, list(self._limits)).items():
            (entry, first), at = self._limits[name], f"limits.{name}"
            names, a = names_of(self.problem.model, entry.on), entry.a
            keys = ("radius",) if entry.of else ("lower", "upper", "b")
            for key, value in named.parts(at, sides, keys).items():
                if key in ("radius", "b"):
                    rows = [f"row {i}" for i in range(1 if entry.of else a.shape[-2])]
                    yield from ((first + i, b) for i, b in _by_entry(f"{at}.{key}", value, rows))
                    continue
                sign, every = 1 if key == "upper" else -1, a.reshape(-1, *a.shape[-2:])
                limited = (every[:, :, None] == sign * np.eye(len(names))).all(axis=(0, 3))
                for i, series in _by_entry(f"{at}.{key}", value, names, limited.any(axis=0)):
                    yield first + int(limited[:, i].argmax()), sign * series


def _by_entry(
    field: str, value: Any, names: Sequence[str], has: Any = True
) -> Iterator[tuple[int, Array]]:
    """Each entry's series, from one value, one for each step, or a table by name.

    Only the entries that `has` marks can be given. In a list, the others are infinite or None.
    """
    has = np.broadcast_to(has, len(names))
    if isinstance(value, Mapping):
        given = {names.index(name): v for name, v in named.parts(field, value, names).items()}
    elif (table := named.filled(field, value, np.inf)).ndim == 0:
        given = dict.fromkeys(np.flatnonzero(has).tolist() or [0], table)
    else:
        table = table[:, None] if table.ndim == 1 == len(names) else np.atleast_2d(table)
        if table.shape[1:] != (len(names),):
            cause = f"must have {len(names)} entries ({', '.join(names)}), once or for each step"
            raise InputError(field, f"{cause}; got {checks.describe(table)}")
        given = {i: c for i, c in enumerate(table.T) if has[i] or np.isfinite(c).any()}
    for i, series in given.items():
        if not has[i]:
            raise InputError(field, f"limits `{names[i]}`, which has no such limit to change")
        at = f"{field}.{names[i]}" if len(names) > 1 else field
        series = checks.numbers(at, series)
        if not series.size or series.size != len(np.atleast_1d(series)):
            raise InputError(at, f"must be a number or one a step, got {checks.describe(series)}")
        yield i, series.ravel()
