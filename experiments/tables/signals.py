"""A problem's signals and targets, by the names that users know."""

from typing import Any, NamedTuple

import numpy as np

from experiments.findings import Result
from smpc import NonlinearModel, Plan, Problem
from smpc.linalg import Array
from smpc.lowering.lowered import Lowered, lower
from smpc.models.linearisation import along
from smpc.problem.halfspaces import HalfSpaces
from smpc.problem.signals import INPUT_KINDS, KINDS, names_of
from smpc.problem.statement import bounded_states


class Signal(NamedTuple):
    """Entry `entry` of the states, inputs, input rates, outputs or totals.

    `column` is its place in `halfspaces.a`, if the problem's cost or constraints use its kind.
    """

    name: str
    kind: str
    entry: int
    column: int | None
    on_input: bool


def signals(problem: Problem) -> list[Signal]:
    """All that can be shown, whether or not the problem uses it."""
    used, found = problem.halfspaces.signals, []
    for kind in KINDS:
        for i, name in enumerate(names_of(problem.model, kind)):
            column = used.columns[kind].start + i if kind in used.columns else None
            found.append(
                Signal("Δ" * (kind == "input_rate") + name, kind, i, column, kind in INPUT_KINDS)
            )
    for i, total in enumerate(used.totals):
        column = used.columns["total"].start + i
        found.append(Signal(total.name, "total", i, column, total.kind in INPUT_KINDS))
    return found


def signal_of(problem: Problem, kind: str, entry: int) -> Signal:
    return next(s for s in signals(problem) if (s.kind, s.entry) == (kind, entry))


def kept_paths(problem: Problem, result: Result, kind: str) -> Array:
    """One kind's values along the kept trajectories, `(kept, steps, size)`."""
    return problem.halfspaces.signals.path(kind, result.states, result.inputs)


def kept_signals(problem: Problem, result: Result) -> dict[str, tuple[tuple[str, ...], Array]]:
    """The names and the kept paths of each kind that the problem has."""
    shown = [s for s in signals(problem) if s.column is not None or s.kind == "output"]
    found = {
        kind: (tuple(s.name for s in shown if s.kind == kind), kept_paths(problem, result, kind))
        for kind in dict.fromkeys(s.kind for s in shown)
    }
    if names := unknown_names(problem):
        found["disturbance"] = names, result.disturbances
        found["estimate"] = tuple(f"estimated {name}" for name in names), result.estimates
    return found


def unknown_names(problem: Problem) -> tuple[str, ...]:
    """The disturbances that have an unknown part."""
    disturbance = problem.model.disturbance
    return tuple(disturbance.names[i] for i in disturbance.unknown) if disturbance else ()


def any_constraint(problem: Problem, on: str) -> str:
    """What the joint rate `on` "state" or "input" counts, in words."""
    rows = problem.halfspaces
    own = rows[rows.on_input == (on == "input")]
    used, hits = set(own.on[own.shape < 0]), bool((own.shape >= 0).any())
    if hits and not used:
        return "any obstacle"
    kinds = " or ".join(kind.replace("_", " ") for kind in KINDS if kind in (used or {on}))
    return f"any {kinds} constraint{' or obstacle' * hits}"


def runs_that(problem: Problem, on: str) -> str:
    """The runs that it counts."""
    counted = any_constraint(problem, on)
    if counted == "any obstacle":
        return f"Runs that hit {counted}"
    return f"Runs that violate {counted.replace('or obstacle', 'or hit an obstacle')}"


def lowered_along(problem: Problem, plan: Plan) -> Lowered:
    """The problem that `plan` solved. Until then, a nonlinear model lies along its guess."""
    model = problem.model
    if not isinstance(model, NonlinearModel) or (problem.fixed and problem.fixed.linearizations):
        return lower(problem)
    acting = problem.halfspaces.signals.delayed(plan.feedforward, model.delay)
    sizes = np.concatenate(problem.halfspaces.frame.units)
    return lower(problem.replace(model=along(model, plan.means, acting, sizes)))


def describe_row(rows: HalfSpaces, j: int) -> dict[str, Any]:
    """Which entry of the constraints `j` is, as plain data."""
    return {
        "name": str(rows.name[j]),
        "on": str(rows.on[j]),
        "row": int(rows.row[j]),
        "step": int(rows.step[j]),
        "says": rows.says(j),
        "firmness": "hard"
        if rows.hard[j]
        else "soft"
        if np.isfinite(rows.penalty[j])
        else "chance",
    }


class Target(NamedTuple):
    """The terminal mean `(n,)` and covariance bound `(n, n)`, with NaN where states are free."""

    mean: Array
    cov: Array

    @property
    def states(self) -> list[int]:
        """Those that have a mean or a bound."""
        return np.flatnonzero(np.isfinite(self.mean) | np.isfinite(self.cov.diagonal())).tolist()


def target(problem: Problem) -> Target:
    n = problem.model.n_states
    mean = np.full(n, np.nan) if problem.terminal_mean is None else problem.terminal_mean
    cov = np.full((n, n), np.nan)
    if problem.terminal_cov is not None:
        bounded = bounded_states(problem)
        cov[np.ix_(bounded, bounded)] = problem.terminal_cov
    return Target(mean, cov)
