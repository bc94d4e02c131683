"""The metrics of finished trials: the user's own, and three for each constraint and obstacle."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from experiments.user_code.failures import describe_failure
from smpc import InputError, Problem
from smpc.arguments.checks import abridged, describe
from smpc.linalg import Array
from smpc.problem.statement import entries_of

FREE = ("deepest", "summed", "share")


def free_names(problem: Problem) -> list[str]:
    return [f"{entry.name}.{kind}" for entry in entries_of(problem) for kind in FREE]


class Meter:
    """Measures the user's `own` metrics, and the constraints'.

    Attributes
    ----------
    names : list of str
        In the order for a reader. The columns that are stored are in sorted order.
    """

    def __init__(self, problem: Problem, own: Mapping[str, Callable[..., Any]]) -> None:
        self._problem, self._own, rows = problem, own, problem.halfspaces
        self.names = [*own, *free_names(problem)]
        for name in own:
            if self.names.count(name) > 1 or name in ("cost", "violation"):
                raise InputError(f"metrics.{name}", "has a name that a study uses; choose another")
        # Each entry's rows, and where each of its steps begins among those.
        owned = [np.flatnonzero(rows.name == entry.name) for entry in entries_of(problem)]
        self._entries = [(j, np.unique(rows.step[j], return_index=True)[1]) for j in owned]

    def check(self, states: Array, inputs: Array) -> None:
        """Try the user's functions on copies of one path, in a number that matches no dimension."""
        trials = max(*states.shape, *inputs.shape) + 2
        for name in self._own:
            self._measured(name, *(np.tile(path, (trials, 1, 1)) for path in (states, inputs)))

    @np.errstate(invalid="ignore")
    def __call__(self, states: Array, inputs: Array, of_rows: Array) -> Array:
        """`(trials, metrics)`, given the half-spaces' values. A diverged trial has NaN."""
        sound = np.isfinite(states[:, -1, 0])
        values = np.full((len(self.names), len(states)), np.nan)
        for i, name in enumerate(self._own if sound.any() else ()):
            values[i, sound] = self._measured(name, states[sound], inputs[sound])
        table = self._problem.halfspaces
        passed = np.where(table.passed(of_rows), of_rows - table.b, 0)
        for i, (rows, firsts) in enumerate(self._entries):
            steps = np.maximum.reduceat(passed[:, rows], firsts, axis=1)
            at = len(self._own) + len(FREE) * i
            values[at : at + len(FREE)] = steps.max(1), steps.sum(1), (steps > 0).mean(1)
        values[:, ~sound] = np.nan
        return values[np.argsort(self.names)].T if self.names else np.empty((0, 0))

    def _measured(self, name: str, states: Array, inputs: Array) -> Array:
        field = f"metrics.{name}"
        try:
            values = np.asarray(self._own[name](states.copy(), inputs.copy()))
        except (Exception, SystemExit) as error:
            raise InputError(field, f"it {describe_failure(error)}") from error
        if values.dtype.kind not in "biuf" or values.shape not in [
            (len(states),),
            (len(states), 1),
        ]:
            got = describe(values) if values.dtype.kind in "biuf" else abridged(values)
            given = "states of shape {}×{}×{}, with the trials first".format(*states.shape)
            raise InputError(
                field, f"must return one number for each trial. For {given}, got {got}"
            )
        return values.ravel().astype(float)


def checked_metrics(given: Any) -> dict[str, Callable[..., Any]]:
    """`run_study`'s argument."""
    if not isinstance(given, Mapping):
        raise InputError("metrics", f"must be a dictionary of functions, got {abridged(given)}")
    for name, function in given.items():
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError("metrics", f"has the name {name!r}; each must be plain text")
        if not callable(function):
            cause = f"must be a function (states, inputs), got {abridged(function)}"
            raise InputError(f"metrics.{name}", cause)
    return dict(given)
