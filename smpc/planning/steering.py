"""Solve a problem once, from its initial distribution."""

import dataclasses
from time import perf_counter

import numpy as np

from smpc.arguments import checks
from smpc.errors import InfeasibleError, InputError, SolverError
from smpc.lowering.lowered import lower
from smpc.models.nonlinear import NonlinearModel
from smpc.plan import Plan
from smpc.planning.loop import safest_risks, settle, settle_nonlinear
from smpc.planning.rounds import Round, mean_plan
from smpc.planning.safest import MOST
from smpc.problem.fixed import Fixed
from smpc.problem.risks import with_risks
from smpc.problem.statement import Problem, carrying, entries_of, fuel_of

# The least risks lie on the edge of what is feasible, so they are raised by the first of these
# shares that leaves a plan. A nonlinear model needs more, as its linearisation moves with them.
ROOM = (1e-3, 1e-2, 0.05, 0.2, 1.0)


def solve(problem: Problem, *, solver: str = "auto", feedback: bool = True) -> Plan:
    """The optimal policy. Whichever solver finds it, it is verified by propagating its moments.

    Parameters
    ----------
    solver : "auto", "riccati", "conic" or "paper"
        "auto" is "riccati", and "conic" where that cannot certify its answer.
    feedback : bool
        Without it the plan is the best fixed inputs that keep every risk, and its gains are zero.

    Raises
    ------
    InputError
        If no inputs reach the terminal mean, or it or the start lies inside an obstacle.
    InfeasibleError
        If no policy meets the constraints. `smpc.diagnose` then says why. For a nonlinear
        model: if none was found, and the message says what is still violated.
    SolverError
        If the solver can show neither, or a nonlinear model's linearisations do not converge.

    Examples
    --------
    >>> from smpc import Model, Problem, solve
    >>> model = Model(A=1, B=1, D=0.1, horizon=4)
    >>> plan = solve(Problem(model, initial_mean=0, R=1, terminal_mean=8, terminal_cov=0.02))
    >>> plan.feedforward.ravel().round(3)
    array([2., 2., 2., 2.])
    >>> plan.covariances[-1].round(3)
    array([[0.02]])
    """
    started, blind = perf_counter(), not checks.flag("feedback", feedback)
    try:
        plan = (last := settle(problem, solver, blind=blind)).plan
    except InfeasibleError as error:
        if blind:
            error.args = (f"Without feedback: {str(error).removeprefix('Infeasible: ')}",)
        raise
    if last.problem is problem:
        return plan
    return dataclasses.replace(plan, seconds=perf_counter() - started)


def steer_mean(problem: Problem) -> Plan:
    """Mean steering alone: the best fixed inputs for the cost and the terminal mean.

    The plan has zero gains. It ignores the constraints, obstacles and terminal covariance, so
    its `risks` may exceed its `budgets`. Its cost includes that of the uncontrolled spread.

    Examples
    --------
    >>> from smpc import Model, Problem, steer_mean
    >>> problem = Problem(Model(A=1, B=1, horizon=4), initial_mean=0, R=1, terminal_mean=8)
    >>> steer_mean(problem).means.ravel().round(3)
    array([0., 2., 4., 6., 8.])
    """
    if fuel_of(problem):
        free = problem.replace(constraints=[], obstacles=[], terminal_cov=None)
        last, route = settle(free, "auto", blind=True), problem.fixed and problem.fixed.route
        fixed = Fixed(route=route, thrusts=last.fixed.thrusts)
        problem = carrying(problem.replace(model=last.problem.model), fixed)
    elif isinstance(problem.model, NonlinearModel):
        free = problem.replace(constraints=[], obstacles=[], terminal_cov=None)
        model = settle_nonlinear(Round(free, "auto")).problem.model
        problem = carrying(problem.replace(model=model), problem.fixed)
    return mean_plan(lower(problem))


def allocate_risk(problem: Problem, *, solver: str = "auto") -> Problem:
    """`problem` with each iterative entry's `joint_risk` shared out over its rows and steps.

    It also has its route, its fuel's weights, and a nonlinear model's linearisation.
    `solve`, the controllers and studies do this themselves. Call it to see or reuse the outcome.

    Examples
    --------
    >>> from experiments import load_scenario
    >>> from smpc import allocate_risk
    >>> problem = allocate_risk(load_scenario("docking").problem)
    >>> shares = problem.halfspaces.risk  # of the joint risk, for each row and step
    """
    return settle(problem, solver).problem


def least_risk(
    problem: Problem, name: str, feedback: bool = True, *, solver: str = "auto"
) -> Problem:
    """`problem` with the `joint_risk` of the entry `name` as low as it can go, and shared out.

    The other entries keep their risks, any joint ones split evenly. With feedback, obstacles or a
    nonlinear model the least is a local one. It is not sought below 1e-9.

    Raises
    ------
    InfeasibleError
        If no plan is found that keeps each of the entry's rows with a chance of over a half.

    Examples
    --------
    >>> from experiments import load_scenario
    >>> from smpc import least_risk
    >>> safest = least_risk(load_scenario("docking").problem, "approach", feedback=False)
    >>> round(float(safest.halfspaces.joint_risk("state")), 2)
    0.13
    """
    entries, blind = {e.name: e for e in entries_of(problem)}, not checks.flag("feedback", feedback)
    if not entries:
        raise InputError("name", f"is {name!r}, but the problem has no constraint or obstacle")
    if entries[checks.choice("name", name, list(entries))].joint_risk is None:
        raise InputError(
            "name", f"`{name}` has no joint_risk to lower; give it one in place of risk"
        )
    entries[name] = dataclasses.replace(entries[name], allocation="iterative")
    listed, count = list(entries.values()), len(problem.constraints)
    problem = problem.replace(constraints=listed[:count], obstacles=listed[count:])
    own = problem.halfspaces.name == name
    risks = safest_risks(problem, own.astype(float), solver, blind)
    if risks[own].max() > MOST:
        worst = problem.halfspaces.label(int(np.argmax(risks * own)))
        raise InfeasibleError(f"Infeasible: no plan was found that keeps {worst} in half the runs.")
    for room in ROOM:
        raised = np.where(own, np.minimum(risks * (1 + room), MOST), risks)
        safest = with_risks(problem, raised, problem.model)
        try:
            last = settle(safest, solver, blind=blind)
            last.plan  # noqa: B018
        except (InfeasibleError, SolverError):
            if room == ROOM[-1]:
                raise
        else:
            break
    return safest if blind else last.problem
