"""Solve a problem once, from its initial distribution."""

import dataclasses

from smpc.allocation import allocate
from smpc.plan import Plan
from smpc.planning import first_plan, mean_plan
from smpc.problem import Problem


def solve(problem: Problem, *, solver: str = "auto") -> Plan:
    """The optimal policy. Whichever solver finds it, it is verified by propagating its moments.

    Parameters
    ----------
    solver : "auto", "riccati", "conic" or "paper"
        "auto" is "riccati", and "conic" where that cannot certify its answer.

    Raises
    ------
    InputError
        If no inputs reach the terminal mean.
    InfeasibleError
        If no policy meets the constraints. `smpc.diagnose` then says why.
    SolverError
        If the solver can show neither.
    """
    seconds = 0.0

    def solve_fixed(fixed: Problem) -> Plan:
        nonlocal seconds
        plan, _ = first_plan(fixed, solver)
        seconds += plan.seconds
        return plan

    plan = solve_fixed(allocate(problem, solve_fixed))
    return dataclasses.replace(plan, seconds=seconds)


def steer_mean(problem: Problem) -> Plan:
    """Mean steering alone: the best fixed inputs for the cost and the terminal mean.

    The plan has zero gains. It ignores the chance constraints and the terminal covariance, so
    its `risks` may exceed its `budgets`. Its cost includes that of the uncontrolled spread.
    """
    return mean_plan(problem)


def allocate_risk(problem: Problem, *, solver: str = "auto") -> Problem:
    """`problem` with each iterative entry's `joint_risk` shared out over its rows and steps.

    `solve`, the controllers and studies do this themselves. Call it to see or reuse the shares.
    """
    return allocate(problem, lambda fixed: solve(fixed, solver=solver))
