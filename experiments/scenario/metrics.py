"""A scenario file's `[[metrics]]`: one number for each trial, from one kind of signal."""

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.scenario.schema import Document
from smpc import InputError, Problem
from smpc.arguments import checks, named
from smpc.linalg import Array
from smpc.problem.signals import KINDS, names_of, steps_of

REDUCTIONS: dict[str, Callable[..., Array]] = {
    "sum": np.sum,
    "integral": np.sum,
    "mean": np.mean,
    "max": np.max,
    "min": np.min,
    "final": lambda values, axis: np.take(values, -1, axis),
}


class StatedMetric:
    """A function of a batch's states and inputs: a norm or a row, any excess, and a reduction."""

    def __init__(self, entry: Document, problem: Problem) -> None:
        at, model = f"metrics.{entry['name']}.", problem.model
        self._signals = problem.halfspaces.signals
        self._on = checks.choice(at + "on", entry.get("on", "state"), KINDS)
        names, steps = names_of(model, self._on), steps_of(model, self._on)
        if not names:
            raise InputError(at + "on", "is output, but the scenario has no [outputs]")
        if ("of" in entry) == ("a" in entry) and ("of" in entry or len(names) > 1):
            raise InputError(at[:-1], "needs either `of`, for a norm, or `a`, for a weighted sum")
        if "center" in entry and "of" not in entry:
            raise InputError(at + "center", "goes with `of`, whose distance from it is taken")
        of = named.selection(at + "of", entry["of"], names) if "of" in entry else ()
        self._of = [names.index(name) for name in of]
        key = "center" if of else "a"
        self._row = named.series(at + key, entry.get(key, 0 if of else 1), of or names, steps)
        self._limits = {
            sign: named.series(at + key, entry[key], [key], steps)[:, 0]
            for key, sign in (("above", 1), ("below", -1))
            if key in entry
        }
        if "reduce" not in entry:
            raise InputError(at + "reduce", f"is missing; give one of {', '.join(REDUCTIONS)}")
        self._reduce = checks.choice(at + "reduce", entry["reduce"], list(REDUCTIONS))
        if self._reduce == "integral" and not model.dt:
            raise InputError(at + "reduce", "is integral, which needs `plant.dt`; or take the sum")
        self._factor = model.dt if self._reduce == "integral" and model.dt else 1.0

    def __call__(self, states: Array, inputs: Array) -> Array:
        path = self._signals.path(self._on, states, inputs)
        if self._of:
            values = np.sqrt(((path[..., self._of] - self._row) ** 2).sum(axis=-1))
        else:
            values = (path * self._row).sum(axis=-1)
        if self._limits:
            values = sum((sign * (values - limit)).clip(0) for sign, limit in self._limits.items())
        return self._factor * REDUCTIONS[self._reduce](values, axis=-1)


def build_metrics(document: Document, problem: Problem) -> dict[str, Any]:
    metrics = {}
    for entry in document.get("metrics", ()):
        if entry["name"] in metrics:
            raise InputError("metrics", f"two are named {entry['name']!r}; give each its own name")
        metrics[entry["name"]] = StatedMetric(entry, problem)
    return metrics
