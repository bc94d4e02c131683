"""One round of the outer loop: a problem with some things fixed, which makes it convex."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from smpc.arguments import checks
from smpc.errors import InfeasibleError, InputError
from smpc.lowering.lowered import Lowered, lower
from smpc.lowering.to_plan import propagated_plan, row_risks
from smpc.plan import Plan
from smpc.problem.fixed import Fixed
from smpc.problem.risks import with_risks
from smpc.problem.statement import Problem, carrying
from smpc.solvers.capacity import check_capacity, fits
from smpc.solvers.first import BeyondControl, OutOfReach, Solution, solve_first, solve_mean
from smpc.threads import one_thread

SOLVERS = ("auto", "riccati", "conic", "paper")


class Round:
    """It is lowered and solved when that is first asked for.

    Attributes
    ----------
    stated : Problem
        As the user gave it.
    fixed : Fixed
    problem : Problem
        The one with the other applied.
    """

    def __init__(self, stated: Problem, solver: str, is_hasty: bool = False) -> None:
        self.is_hasty = is_hasty
        self.stated = self.problem = stated
        self.fixed, self._asked = stated.fixed or Fixed(), solver

    def hasty(self) -> Round:
        """The same, as the first of an attempt that gives up where it would be slow."""
        twin = copy.copy(self)
        twin.is_hasty = True
        return twin

    def under(self, fixed: Fixed) -> Round:
        """The round with that record. It shares with this one what has not changed."""
        problem, following = self.problem, Round(self.stated, self._asked, self.is_hasty)
        if fixed.model is not self.fixed.model:
            problem = problem.replace(model=fixed.model)
        if fixed.risks is not self.fixed.risks and fixed.risks is not None:
            problem = with_risks(self.stated, fixed.risks, problem.model)
        following.fixed, following.problem = fixed, carrying(problem, fixed)
        if fixed.model is self.fixed.model and fixed.blind == self.fixed.blind:
            following.lowered = lower(following.problem, self.lowered.long)
        if not fixed.differs_from(self.fixed) and "solution" in vars(self):
            following.solution = self.solution
        return following

    @cached_property
    def lowered(self) -> Lowered:
        return lower(self.problem)

    @property
    def solver(self) -> str:
        return usable_solver(self.lowered, self._asked)

    @cached_property
    @one_thread()
    def solution(self) -> Solution:
        """The optimal policy on the standard form."""
        solver = self.solver
        with in_own_terms(self.lowered):
            return solve_first(self.lowered.program, self.lowered.instance, solver)

    @cached_property
    def plan(self) -> Plan:
        return _plan(self.lowered, self.solution, "optimal")

    @property
    def objective(self) -> float:
        """The plan's cost and penalty, without the price of the origin."""
        return float(self.solution.policy.cost[0]) + self.plan.penalty


def usable_solver(lowered: Lowered, solver: str) -> str:
    """`solver`, which must be able to take the problem. `auto` is `riccati` if `conic` cannot."""
    check_capacity(lowered.size, checks.choice("solver", solver, SOLVERS))
    return "riccati" if solver == "auto" and not fits(lowered.size, "conic") else solver


@one_thread()
def mean_plan(lowered: Lowered) -> Plan:
    """The optimal mean input sequence, with no feedback and no regard for the spread."""
    usable_solver(lowered, "riccati")
    with in_own_terms(lowered):
        return _plan(lowered, solve_mean(lowered.program, lowered.instance), "mean-only")


def _plan(lowered: Lowered, solution: Solution, status: str) -> Plan:
    keys = ("solver", "seconds", "iterations", "fallback", "history_gains")
    record = {key: getattr(solution, key) for key in keys}
    return propagated_plan(lowered, solution.policy, solution.covariances, status=status, **record)


@contextmanager
def in_own_terms(lowered: Lowered) -> Iterator[None]:
    """Name a solver's row or target as the problem does."""
    problem = lowered.problem
    try:
        yield
    except OutOfReach as error:
        nearest = ", ".join(f"{value:.6g}" for value in error.nearest[: problem.model.n_states])
        cause = f"no inputs reach it in {problem.horizon} step(s); the nearest mean is [{nearest}]"
        raise InputError("terminal_mean", cause) from None
    except BeyondControl as error:
        rows, j = problem.halfspaces, lowered.faces.owners[error.row]
        risk = row_risks(lowered, error.policy)[j]
        why = "whatever the inputs" if rows.step[j] else "under the initial distribution"
        raise InfeasibleError(
            f"Infeasible: {rows.label(j)} has risk {risk:.3g} {why}, "
            f"and its limit is {rows.risk[j]:.3g}."
        ) from None
