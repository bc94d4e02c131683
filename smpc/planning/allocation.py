"""Iterative risk allocation: move a joint risk from the slack half-spaces to the active ones."""

import logging
from typing import ClassVar

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array
from smpc.planning.rounds import Round
from smpc.planning.safest import MOST
from smpc.problem.fixed import Fixed
from smpc.problem.statement import Problem, entries_of

MAX_ROUNDS = 200
# A half-space is active when its planned risk is within this fraction of its budget.
ACTIVE = 1e-3
# No budget falls below this fraction of the even share, so every margin stays finite.
FLOOR = 1e-6


class Unshared(InfeasibleError):
    """An entry needs more than its joint risk. No diagnosis of the even split says more."""


class Allocating:
    """Fixes a risk for each row and step of the iterative entries.

    No budget is cut below its planned risk, so the last plan stays feasible and the cost never
    rises. The scheme is Ono and Williams's, and like theirs it finds a local optimum.
    """

    repeats: ClassVar[bool] = False

    def __init__(self) -> None:
        self.settled, self._rounds = False, 0
        self._best: Round | None = None

    @staticmethod
    def applies(first: Round) -> bool:
        return any(entry.allocation == "iterative" for entry in entries_of(first.stated))

    def improve(self, last: Round) -> Fixed:
        rows = last.stated.halfspaces
        if self._best and not _cheaper(last, self._best):
            return self._settle(self._best)
        self._best, self._rounds, budgets = (
            last,
            self._rounds + 1,
            last.problem.halfspaces.risk.copy(),
        )
        if self._rounds > MAX_ROUNDS:
            return self._settle(last)
        for entry in entries_of(last.stated):
            if entry.allocation == "iterative":
                own = rows.name == entry.name
                budgets[own] = _shift(budgets[own], last.plan.risks[own], rows.risk[own])
        return last.fixed._replace(risks=budgets)

    def _settle(self, best: Round) -> Fixed:
        self.settled = True
        return best.fixed._replace(risks=best.problem.halfspaces.risk)


def iterative_weights(problem: Problem) -> Array:
    """One over the joint risk for each row of an iterative entry, and zero for the others."""
    rows, weights = problem.halfspaces, np.zeros(len(problem.halfspaces))
    for entry in entries_of(problem):
        if entry.allocation == "iterative":
            own = rows.name == entry.name
            weights[own] = 1 / rows.risk[own].sum()
    return weights


def within_joint_risks(problem: Problem, safest: Array) -> Array:
    """The `safest` risks, with each iterative entry's raised until they use up its joint risk."""
    rows, risks = problem.halfspaces, safest.copy()
    for entry in entries_of(problem):
        if entry.allocation == "iterative":
            own = rows.name == entry.name
            needed, allowed = safest[own].sum(), rows.risk[own].sum() * (1 - 1e-12)
            if needed > allowed or safest[own].max() > MOST:
                raise Unshared(
                    f"Infeasible: the least risk found for `{entry.name}`, however it is shared, "
                    f"is {needed:.4g}, and its joint_risk is {entry.joint_risk:.4g}."
                )
            # Half of the rest goes where risk is needed, and half keeps every margin moderate.
            rest = (allowed - needed) / 2 * (safest[own] / needed + 1 / own.sum())
            risks[own] = np.minimum(safest[own] + rest, MOST)
    return risks


def _cheaper(new: Round, old: Round) -> bool:
    try:
        return new.objective < old.objective - 1e-9 * abs(old.objective)
    except SolverError:
        logging.getLogger("smpc").warning("Risk allocation stopped early: a solve failed.")
        return False


def _shift(budgets: Array, planned: Array, even: Array) -> Array:
    """Take half of each slack row's unused risk, and share it among the active rows."""
    active = planned >= (1 - ACTIVE) * budgets
    if not active.any():
        return budgets
    shifted = np.where(active, budgets, np.maximum((budgets + planned) / 2, FLOOR * even))
    # The factor keeps the sum under the joint risk despite rounding.
    shifted[active] += max(0.0, even.sum() * (1 - 1e-12) - shifted.sum()) / active.sum()
    return shifted
