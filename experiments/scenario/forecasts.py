"""What a study's controllers are told, where its scenario's series are what really happens."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from experiments.user_code.failures import describe_failure
from smpc import InputError, Problem
from smpc.arguments.checks import abridged, whole_number
from smpc.linalg import Array
from smpc.problem.series import Columns, Series


class Forecasts:
    """The `issues` of a scenario's `[forecasts]`, checked against its problem.

    Attributes
    ----------
    updates : dict
        By step, the arguments of `update`.
    columns : dict
        By step, the same as columns of `series`.
    """

    def __init__(self, problem: Problem, issues: list[Any]) -> None:
        self.series, self.updates = Series(problem), dict[int, Any]()
        self.columns: dict[int, Columns] = {}
        for issue in issues:
            k = whole_number("forecasts.issues.step", issue.get("step"), 0)
            if k in self.updates:
                raise InputError("forecasts", f"has two issues at step {k}")
            self.updates[k] = {key: value for key, value in issue.items() if key != "step"}
            try:
                self.columns[k] = self.series.read(self.updates[k])
            except InputError as error:
                raise InputError("forecasts", f"at step {k}, {error}") from None
        self.columns = {k: self.columns[k] for k in sorted(self.columns) if k < problem.horizon}
        for k, columns in self.columns.items():
            if unissued := columns.keys() - self.columns.get(0, {}).keys():
                what = self.series.label(min(unissued))[0]
                cause = f"tells of the {what} at step {k}, but none had been issued for step 0"
                raise InputError("forecasts", f"{cause}, so the first plans would see the truth")

    @cached_property
    def first(self) -> Problem:
        """The problem as it is known at step 0."""
        table = self.series.stated.copy()
        for i, values in self.columns.get(0, {}).items():
            table[:, i] = _held(values, len(table))
        return self.series.stating(table)

    def departures(self) -> tuple[list[str], list[str]]:
        """Where a forecast is not the truth: what that voids, and what it does not."""
        stated, parts, wrong = self.series.stated[:-1], self.series.parts, set[int]()
        for k, columns in self.columns.items():
            for i in columns.keys() - wrong:
                if not np.allclose(_held(columns[i], len(stated) - k), stated[k:, i], 1e-12, 0):
                    wrong.add(i)
        of_cost = [self.series.label(i)[0] for i in sorted(wrong) if i < parts["state_price"].stop]
        of_risk = [self.series.label(i)[0] for i in sorted(wrong) if i >= parts["state_price"].stop]
        voids = (
            f"The forecasts of {', '.join(of_risk)} are not what happens. That voids every "
            "guarantee on the risks and the final state, and only controllers that solve again "
            "hear of later ones."
        )
        keeps = (
            f"The forecasts of the {', '.join(of_cost)} are not what happens. That voids no "
            "guarantee on a risk, but a plan's expected cost no longer holds."
        )
        return [voids] * bool(of_risk), [keeps] * bool(of_cost)


def forecasts_of(document: Mapping[str, Any], problem: Problem) -> Forecasts | None:
    return Forecasts(problem, document["forecasts"]["issues"]) if "forecasts" in document else None


def asked_of(function: Callable[[int], Any], horizon: int) -> list[Any]:
    """The issues that a user's function gives. It is called for each step, before any trial."""
    if not callable(function):
        raise InputError("forecasts", f"must be a function of the step, got {abridged(function)}")
    issues = []
    for k in range(horizon):
        try:
            news = function(k)
        except Exception as error:
            raise InputError("forecasts", f"at step {k} it {describe_failure(error)}") from error
        if not (news is None or isinstance(news, Mapping)):
            cause = (
                f"must return a dictionary of `update`'s arguments, or None; got {abridged(news)}"
            )
            raise InputError("forecasts", f"at step {k} it {cause}")
        issues += [{"step": k, **_listed(news)}] if news else []
    return issues


def _listed(value: Any) -> Any:
    """A copy, since a function may fill one array again and again."""
    if isinstance(value, Mapping):
        return {key: _listed(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_listed, value))
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _held(values: Array, count: int) -> Array:
    return values[np.arange(count).clip(None, len(values) - 1)]
