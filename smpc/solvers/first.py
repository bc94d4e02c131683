"""The solve of one instance from nothing, which ends in a verified policy or in an error."""

import importlib
from functools import cache
from time import perf_counter
from typing import NamedTuple

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array
from smpc.model import Model
from smpc.plan import HistoryGains
from smpc.problem import Problem
from smpc.solvers.mean import MeanMap, mean_map
from smpc.solvers.mean_kernel import steer
from smpc.solvers.riccati.solver import solve_from_nothing
from smpc.solvers.riccati.workspace import Multipliers, zero_multipliers
from smpc.solvers.select import convex_solver
from smpc.standard.feasibility import on_target, verify, violated
from smpc.standard.lowering import standard_form
from smpc.standard.program import Instances, Policies, Program, Status
from smpc.standard.propagation import propagate

_ADVICE = (
    "The problem may be on the edge of feasibility, or have an unstable state that neither the "
    "cost nor a terminal mean holds: a small Q on it helps."
)


class Solution(NamedTuple):
    """A batch of one optimal policy, the multipliers to start re-solves from, and its record."""

    policy: Policies
    multipliers: Multipliers
    solver: str
    seconds: float  # without imports and compilation
    iterations: int = 0
    fallback: str | None = None
    history_gains: HistoryGains | None = None


class OutOfReach(Exception):
    """No inputs reach the terminal mean. They come as near as the state `nearest`."""

    def __init__(self, nearest: Array) -> None:
        self.nearest = nearest


class BeyondControl(Exception):
    """`row` is violated and no input changes that. `policy` has its slack and σ."""

    def __init__(self, row: int, policy: Policies) -> None:
        self.row, self.policy = row, policy


class _Unaffordable(InfeasibleError):
    """The Riccati solver's verdict. It rests on a cost threshold, so `auto` has it confirmed."""


def solve_first(program: Program, instance: Instances, solver: str) -> Solution:
    """Solve by the named solver. `auto` is `riccati`, and then `conic` if that fails."""
    if solver != "auto":
        return _attempt(program, instance, solver)
    try:
        return _attempt(program, instance, "riccati")
    except (SolverError, _Unaffordable) as doubt:
        try:
            solution = _attempt(program, instance, "conic")
        except SolverError as failure:
            if isinstance(doubt, InfeasibleError):
                raise doubt from None
            raise SolverError(f"{doubt} {failure} {_ADVICE}") from None
        return solution._replace(fallback="riccati could not certify a plan")


def solve_mean(program: Program, instance: Instances) -> Solution:
    """The optimal mean input sequence, with no feedback and no regard for the spread."""
    _load("none")
    started = perf_counter()
    policy = _unsteered(program, mean_map(program), instance)
    return Solution(policy, zero_multipliers(program, 1), "closed-form", perf_counter() - started)


def _attempt(program: Program, instance: Instances, solver: str) -> Solution:
    _load(solver)
    started, law, history = perf_counter(), mean_map(program), None
    _check_fixed_rows(program, law, instance)
    if solver == "riccati":
        answer, multipliers = solve_from_nothing(program, law, instance)
    else:
        convex = convex_solver(program, law, solver)
        answer, multipliers = convex.solve(instance), zero_multipliers(program, 1)
    if answer.status[0] == Status.INFEASIBLE:
        error = _Unaffordable if solver == "riccati" else InfeasibleError
        raise error("Infeasible: no policy meets all the constraints together.")
    solved = answer.status[0] == Status.SOLVED
    if not (solved and verify(program, law.reachable, instance, answer.policies)):
        raise SolverError(f"The {solver} solver found no plan that passes verification.")
    if solver == "paper" and convex.last:
        from smpc.solvers.paper import history_gains

        history = history_gains(program, *convex.last)
    seconds, iterations = perf_counter() - started, int(answer.iterations[0])
    return Solution(answer.policies, multipliers, solver, seconds, iterations, None, history)


@cache
def _load(solver: str) -> None:
    """Import and compile now, so that neither counts as the time of a solve."""
    program, instance = standard_form(Problem(Model(1, 1, horizon=1), initial_mean=0, R=1))
    law = mean_map(program)
    propagate(program, instance.mean, _unsteered(program, law, instance))
    if solver == "riccati":
        solve_from_nothing(program, law, instance)
    elif solver != "none":
        importlib.import_module("cvxpy")


def _unsteered(program: Program, law: MeanMap, instance: Instances) -> Policies:
    """The optimal mean without half-spaces, which must reach the target."""
    policy = steer(program, law, instance.mean[0], instance.target[0])
    means, everything = policy.means[0], np.eye(len(program.target))
    if not on_target(program, everything, means, instance.target[0]):
        raise OutOfReach(means[-1])
    return policy


def _check_fixed_rows(program: Program, law: MeanMap, instance: Instances) -> None:
    policy = _unsteered(program, law, instance)
    policy.gains[0] = law.gains
    propagate(program, instance.mean, policy)
    rows = policy.slack[0], instance.z[0], policy.sigma[0], program.rows.resolution
    for j in np.flatnonzero(law.fixed & np.isinf(instance.cap[0])).tolist():
        if violated(*(column[j] for column in rows)):
            raise BeyondControl(j, policy)
