"""The solve of one instance from nothing, which ends in a verified policy or in an error."""

import importlib
from time import perf_counter
from typing import NamedTuple

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array
from smpc.plan import HistoryGains
from smpc.solvers.capacity import cost_by_stages
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.batch import solve_riccati
from smpc.solvers.riccati.cold.ray import refutes
from smpc.solvers.riccati.cold.solver import solve_from_nothing
from smpc.solvers.riccati.multipliers import Multipliers, zero_multipliers
from smpc.solvers.select import convex_solver
from smpc.standard.feasibility import feasible, on_target
from smpc.standard.program import Instances, Policies, Program, Status, pick
from smpc.standard.propagation import follow_spread, outcome, propagate
from smpc.threads import one_thread

# From about this many active rows, the cube of their number costs seconds.
CROWD = 250
_ADVICE = "The problem may be on the edge of feasibility, or too badly conditioned."


class Solution(NamedTuple):
    """A batch of one optimal policy, the multipliers to start re-solves from, and its record."""

    policy: Policies
    covariances: tuple[Array, Array]  # of its states and inputs
    multipliers: Multipliers
    solver: str
    seconds: float  # without imports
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


@one_thread()
def solve_first(program: Program, instance: Instances, solver: str) -> Solution:
    """Solve by the named solver. `auto` is `riccati`, and then `conic` if that proves nothing."""
    if solver != "auto":
        return _attempt(program, instance, solver)
    try:
        return _attempt(program, instance, "riccati")
    except SolverError as doubt:
        try:
            solution = _attempt(program, instance, "conic")
        except SolverError as failure:
            raise SolverError(f"{doubt} {failure} {_ADVICE}") from None
        return solution._replace(fallback="riccati could not certify a plan")


def solve_mean(program: Program, instance: Instances) -> Solution:
    """The optimal mean input sequence, with no feedback and no regard for the spread."""
    started = perf_counter()
    policy = _unsteered(MeanMap(program), instance)
    covariances, none = propagate(program, instance.mean, policy), zero_multipliers(program, 1)
    return Solution(policy, covariances, none, "closed-form", perf_counter() - started)


def _attempt(program: Program, instance: Instances, solver: str) -> Solution:
    if solver != "riccati":
        importlib.import_module("cvxpy")  # now, so that it does not count as the time of a solve
    started, law, history = perf_counter(), MeanMap(program), None
    _unsteered(law, instance)
    proved = True  # The batch and the conic solvers answer for their own rays.
    if solver == "riccati" and _crowded(law, instance):
        from smpc.solvers.riccati.warm.kernels import Kernels

        multipliers = zero_multipliers(program, 1)
        answer = solve_riccati(program, Kernels(law), instance, multipliers)
    elif solver == "riccati":
        answer, multipliers = solve_from_nothing(law, instance)
        if answer.status[0] == Status.INFEASIBLE:
            proved = refutes(law, pick(instance, 0), pick(multipliers, 0))
    else:
        convex = convex_solver(law, solver)
        answer, multipliers = convex.solve(instance), zero_multipliers(program, 1)
    if answer.status[0] == Status.INFEASIBLE:
        rows, policy = law.beyond_control(pick(instance, 0))
        if rows.any():
            raise BeyondControl(int(rows.argmax()), pick(policy, np.newaxis))
        if proved:
            raise InfeasibleError("Infeasible: no policy meets all the constraints together.")
    policy, solved = answer.policies, answer.status[0] == Status.SOLVED
    covariances = propagate(program, instance.mean, policy) if solved else None
    if not (covariances and feasible(program, law.reachable, pick(instance, 0), pick(policy, 0))):
        raise SolverError(f"The {solver} solver found no plan that passes verification.")
    if solver == "paper" and convex.last:
        from smpc.solvers.paper import history_gains

        history = history_gains(program, *convex.last)
    seconds, iterations = perf_counter() - started, int(answer.iterations[0])
    return Solution(policy, covariances, multipliers, solver, seconds, iterations, None, history)


def _crowded(law: MeanMap, instance: Instances) -> bool:
    """Whether so many rows will pull that the compiled method is worth loading."""
    program, (N, _, m) = law.program, law.program.B.shape
    if min(N * m, len(program.rows.b)) < CROWD or cost_by_stages(program) == np.inf:
        return False
    path = law.path(instance.mean[0], instance.target[0])
    policy = outcome(program, path, follow_spread(program, law.feedback.gains))
    return bool((policy.slack < instance.z[0] * policy.sigma).sum() >= CROWD / 2)


def _unsteered(law: MeanMap, instance: Instances) -> Policies:
    """The optimal mean without half-spaces, which must reach the target."""
    policy, target = law.steer(instance.mean[0], instance.target[0]), instance.target[0]
    if not on_target(law.program, np.eye(len(target)), policy.means[0], target):
        raise OutOfReach(policy.means[0, -1] + law.program.origin.states[-1])
    return policy
