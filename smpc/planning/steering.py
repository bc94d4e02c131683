"""Solve a problem once, from its initial distribution."""

import dataclasses
from time import perf_counter

from smpc.lowering.lowered import lower
from smpc.models.nonlinear import NonlinearModel
from smpc.plan import Plan
from smpc.planning.loop import settle, settle_nonlinear
from smpc.planning.rounds import Round, mean_plan
from smpc.problem.statement import Problem, carrying


def solve(problem: Problem, *, solver: str = "auto") -> Plan:
    """The optimal policy. Whichever solver finds it, it is verified by propagating its moments.

    Parameters
    ----------
    solver : "auto", "riccati", "conic" or "paper"
        "auto" is "riccati", and "conic" where that cannot certify its answer.

    Raises
    ------
    InputError
        If no inputs reach the terminal mean, or it or the start lies inside an obstacle.
    InfeasibleError
        If no policy meets the constraints. `smpc.diagnose` then says why. For a nonlinear
        model: if none was found, and the message says what is still violated.
    SolverError
        If the solver can show neither, or a nonlinear model's linearisations do not converge.
    """
    started, last = perf_counter(), settle(problem, solver)
    if last.problem is problem:
        return last.plan
    return dataclasses.replace(last.plan, seconds=perf_counter() - started)


def steer_mean(problem: Problem) -> Plan:
    """Mean steering alone: the best fixed inputs for the cost and the terminal mean.

    The plan has zero gains. It ignores the constraints, obstacles and terminal covariance, so
    its `risks` may exceed its `budgets`. Its cost includes that of the uncontrolled spread.
    """
    if isinstance(problem.model, NonlinearModel):
        free = problem.replace(constraints=[], obstacles=[], terminal_cov=None)
        model = settle_nonlinear(Round(free, "auto")).problem.model
        problem = carrying(problem.replace(model=model), problem.fixed)
    return mean_plan(lower(problem))


def allocate_risk(problem: Problem, *, solver: str = "auto") -> Problem:
    """`problem` with each iterative entry's `joint_risk` shared out over its rows and steps.

    It also has its route past any obstacles, and a nonlinear model is linearised along the plan.
    `solve`, the controllers and studies do this themselves. Call it to see or reuse the outcome.
    """
    return settle(problem, solver).problem
