"""Iterative risk allocation: move a joint risk from the slack half-spaces to the active ones."""

import dataclasses
import logging
from collections.abc import Callable

import numpy as np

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


def allocate(problem: Problem, solve: Callable[[Problem], Plan]) -> Problem:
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
    plan = solve(best)
    for _ in range(MAX_ROUNDS):
        budgets = budgets.copy()
        for entry in entries:
            budgets[entry] = _shift(budgets[entry], plan.risks[entry], rows.risk[entry])
        candidate = with_risks(problem, budgets)
        try:
            cost, plan = plan.cost + plan.penalty, solve(candidate)
        except SolverError:
            logging.getLogger("smpc").warning("Risk allocation stopped early: a solve failed.")
            break
        if plan.cost + plan.penalty >= cost - 1e-9 * abs(cost):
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
    rows, constraints = problem.halfspaces, []
    for entry in problem.constraints:
        if entry.allocation == "iterative":
            own = rows.name == entry.name
            steps = [rows.step[own][0]] if entry.total else entry.steps or np.unique(rows.step[own])
            table = np.empty((rows.step[own].max() + 1, rows.row[own].max() + 1))
            table[rows.step[own], rows.row[own]] = risks[own]
            table = table[list(steps)]
            entry = dataclasses.replace(entry, risk=table, joint_risk=None, allocation="even")
        constraints.append(entry)
    obstacles = [
        entry
        if entry.allocation == "even"
        else with_row_risks(entry, risks[rows.name == entry.name])
        for entry in problem.obstacles
    ]
    return problem.replace(constraints=constraints, obstacles=obstacles)._searched(problem._search)


def with_row_risks(obstacle: Obstacle, risks: Array) -> Obstacle:
    """`obstacle` with these risks for its rows, each of which may have two ends."""
    each = risks / (1 + obstacle.between_steps)
    return dataclasses.replace(obstacle, risk=each, joint_risk=None, allocation="even")
