"""Solve a problem once, from its initial distribution."""

import dataclasses
from time import perf_counter

from smpc.allocation import allocate
from smpc.nonlinear import NonlinearModel
from smpc.plan import Plan
from smpc.planning import first_plan, mean_plan, rated_plan
from smpc.problem import Problem
from smpc.routing.geometry import check_ends
from smpc.routing.search import RouteSearch
from smpc.successive import converge, linearised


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
        If no policy meets the constraints. `smpc.diagnose` then says why.
    SolverError
        If the solver can show neither, or a nonlinear model's linearisations do not converge.
    """
    if problem._search is None and _needs_search(problem):
        started = perf_counter()
        plan, _ = first_plan(allocate_risk(problem, solver=solver), solver)
        return dataclasses.replace(plan, seconds=perf_counter() - started)
    seconds = 0.0

    def solve_fixed(fixed: Problem) -> tuple[Plan, float]:
        nonlocal seconds
        plan, cost = rated_plan(fixed, solver)
        seconds += plan.seconds
        return plan, cost

    plan, _ = solve_fixed(allocate(problem, solve_fixed))
    return dataclasses.replace(plan, seconds=seconds)


def steer_mean(problem: Problem) -> Plan:
    """Mean steering alone: the best fixed inputs for the cost and the terminal mean.

    The plan has zero gains. It ignores the constraints, obstacles and terminal covariance, so
    its `risks` may exceed its `budgets`. Its cost includes that of the uncontrolled spread.
    """
    if isinstance(problem.model, NonlinearModel):
        free = problem.replace(constraints=[], obstacles=[], terminal_cov=None)
        problem = problem.replace(model=linearised(free, "auto").model)._searched(problem._search)
    return mean_plan(problem)


def allocate_risk(problem: Problem, *, solver: str = "auto") -> Problem:
    """`problem` with each iterative entry's `joint_risk` shared out over its rows and steps.

    It also has its route past any obstacles, and a nonlinear model is linearised along the plan.
    `solve`, the controllers and studies do this themselves. Call it to see or reuse the outcome.
    """
    if problem._search is None and _needs_search(problem):
        check_ends(problem)
        if isinstance(problem.model, NonlinearModel):
            problem = linearised(problem, solver)
        else:
            problem = problem._searched(RouteSearch(problem, solver).run())
    allocated = allocate(problem, lambda fixed: rated_plan(fixed, solver))
    if allocated is not problem and isinstance(problem.model, NonlinearModel):
        return converge(allocated, solver)
    return allocated


def _needs_search(problem: Problem) -> bool:
    return bool(problem.obstacles) or isinstance(problem.model, NonlinearModel)
