"""Iterative risk allocation: move a joint risk from the slack half-spaces to the active ones."""

import dataclasses
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from smpc.constraints import ChanceConstraint
from smpc.errors import SolverError
from smpc.linalg import Array
from smpc.obstacles import Obstacle
from smpc.plan import Plan
from smpc.problem import Problem

MAX_ROUNDS = 200
# A half-space is active when its planned risk is within this fraction of its budget.
ACTIVE = 1e-3
# No budget falls below this fraction of the even share, so every margin stays finite.
FLOOR = 1e-6


def allocate(problem: Problem, solve: Callable[[Problem], tuple[Plan, float]]) -> Problem:
    """`problem` with each iterative entry's `joint_risk` replaced by a risk per row and step.

    No budget is cut below its planned risk, so the last plan stays feasible and the cost never
    rises. The scheme is Ono and Williams's, and like theirs it finds a local optimum.
    """
    rows = problem.halfspaces
    entries = [rows.name == c.name for c in problem._entries if c.allocation == "iterative"]
    if not entries:
        return problem
    budgets = rows.risk
    best = with_risks(problem, budgets)
    plan, cost = solve(best)
    for _ in range(MAX_ROUNDS):
        budgets = budgets.copy()
        for entry in entries:
            budgets[entry] = _shift(budgets[entry], plan.risks[entry], rows.risk[entry])
        candidate = with_risks(problem, budgets)
        try:
            last, (plan, cost) = cost, solve(candidate)
        except SolverError:
            logging.getLogger("smpc").warning("Risk allocation stopped early: a solve failed.")
            break
        if cost >= last - 1e-9 * abs(last):
            break
        best = candidate
    return best


def _shift(budgets: Array, planned: Array, even: Array) -> Array:
    """Take half of each slack row's unused risk, and share it among the active rows."""
    active = planned >= (1 - ACTIVE) * budgets
    if not active.any():
        return budgets
    shifted = np.where(active, budgets, np.maximum((budgets + planned) / 2, FLOOR * even))
    # The factor keeps the sum under the joint risk despite rounding.
    shifted[active] += max(0.0, even.sum() * (1 - 1e-12) - shifted.sum()) / active.sum()
    return shifted


def with_risks(problem: Problem, risks: Array) -> Problem:
    """`problem` with the iterative entries' risks set from `risks`, one per half-space."""

    def shared(entry: Any, risks: Array) -> Any:
        if entry.allocation == "even":
            return entry
        table = risk_table(problem, entry, risks)
        return dataclasses.replace(entry, risk=table, joint_risk=None, allocation="even")

    constraints = [shared(entry, risks) for entry in problem.constraints]
    # On the way to a step, an obstacle's row has a half-space at either end.
    obstacles = [shared(entry, risks / (1 + entry.between_steps)) for entry in problem.obstacles]
    return problem.replace(constraints=constraints, obstacles=obstacles)._searched(problem._search)


def risk_table(problem: Problem, entry: ChanceConstraint | Obstacle, risks: Array) -> Array:
    """The part of `risks` that belongs to `entry`, as its argument `risk`: `(steps, rows)`."""
    own = problem.halfspaces.name == entry.name
    steps, rows = problem.halfspaces.step[own], problem.halfspaces.row[own]
    table = np.empty((steps.max() + 1, rows.max() + 1))
    table[steps, rows] = risks[own]
    listed = isinstance(entry, ChanceConstraint) and not entry.total and entry.steps
    return table[list(listed or np.unique(steps))]
