"""The solve from the initial distribution, which ends in a plan or in an error that says why."""

import dataclasses
import importlib
from functools import cache
from time import perf_counter

import numpy as np

from smpc import checks, limits
from smpc.errors import InfeasibleError, InputError, SolverError
from smpc.estimation import kalman_filter
from smpc.model import Model
from smpc.plan import Plan
from smpc.problem import Problem
from smpc.solvers.feasibility import on_target, verify, violated
from smpc.solvers.mean import mean_map
from smpc.solvers.mean_kernel import steer
from smpc.solvers.program import Answers, Policies, Program, Status, standard_form
from smpc.solvers.propagation import propagate
from smpc.solvers.riccati.solver import solve_from_nothing
from smpc.solvers.riccati.workspace import Multipliers, zero_multipliers
from smpc.solvers.select import convex_solver
from smpc.tightening import planned_risk

SOLVERS = ("auto", "riccati", "conic", "paper")
_ADVICE = (
    "The problem may be on the edge of feasibility, or have an unstable state that neither the "
    "cost nor a terminal mean holds: a small Q on it helps."
)


def first_plan(problem: Problem, solver: str) -> tuple[Plan, Multipliers]:
    """The optimal plan, and the multipliers to start re-solves from."""
    if checks.choice("solver", solver, SOLVERS) != "auto":
        return _attempt(problem, solver)
    try:
        return _attempt(problem, "riccati")
    except (SolverError, _Unaffordable) as doubt:
        if not limits.fits(problem, "conic"):
            raise
        try:
            plan, multipliers = _attempt(problem, "conic")
        except SolverError as failure:
            if isinstance(doubt, InfeasibleError):
                raise doubt from None
            raise SolverError(f"{doubt} {failure} {_ADVICE}") from None
        return dataclasses.replace(plan, fallback="riccati could not certify a plan"), multipliers


def mean_plan(problem: Problem) -> Plan:
    """The optimal mean input sequence, with no feedback and no regard for the spread."""
    limits.check_solver_size(problem, "riccati")
    _load("none")
    setup = _Setup(problem)
    return plan_of(
        problem, setup.program, setup.unsteered, "closed-form", setup.started, status="mean-only"
    )


class _Unaffordable(InfeasibleError):
    """The Riccati solver's verdict. It rests on a cost threshold, so `auto` has it confirmed."""


def _attempt(problem: Problem, solver: str) -> tuple[Plan, Multipliers]:
    limits.check_solver_size(problem, solver)
    _load(solver)
    setup = _Setup(problem)
    program, law, instance = setup.program, setup.law, setup.instance
    setup.check_fixed_rows()
    if solver == "riccati":
        answer, multipliers = solve_from_nothing(program, law, instance)
        return setup.optimal_plan(answer, solver), multipliers

    convex = convex_solver(program, law, solver)
    plan = setup.optimal_plan(convex.solve(instance), solver)
    if solver == "paper" and convex.last:
        from smpc.solvers.paper import history_gains

        plan = dataclasses.replace(plan, history_gains=history_gains(program, *convex.last))
    return plan, zero_multipliers(program, 1)


@cache
def _load(solver: str) -> None:
    """Import and compile now, so that neither counts as the time of a solve."""
    setup = _Setup(Problem(Model(1, 1, horizon=1), initial_mean=0, R=1))
    propagate(setup.program, setup.instance.mean, setup.unsteered)
    if solver == "riccati":
        solve_from_nothing(setup.program, setup.law, setup.instance)
    elif solver in SOLVERS:
        importlib.import_module("cvxpy")


class _Setup:
    """A problem in standard form, whose terminal mean is known to be reachable."""

    def __init__(self, problem: Problem) -> None:
        self.started = perf_counter()
        self.problem = problem
        self.program, self.instance = program, instance = standard_form(problem)
        self.law = mean_map(program)
        self.unsteered = steer(program, self.law, instance.mean[0], instance.target[0])
        means, everything = self.unsteered.means[0], np.eye(problem.model.n_states)
        if not on_target(everything, program.units.states, means, program.target):
            nearest = ", ".join(f"{value:.6g}" for value in means[-1])
            cause = (
                f"no inputs reach it in {problem.horizon} step(s); the nearest mean is [{nearest}]"
            )
            raise InputError("terminal_mean", cause)

    def check_fixed_rows(self) -> None:
        """Name the first violated half-space that no input can change."""
        policy, rows, z = self.unsteered, self.problem.halfspaces, self.instance.z[0]
        policy.gains[0] = self.law.gains
        propagate(self.program, self.instance.mean, policy)
        slack, sigma = policy.slack[0], policy.sigma[0]
        for j in np.flatnonzero(self.law.fixed).tolist():
            if violated(slack[j], z[j], sigma[j], rows.resolution[j]):
                risk = planned_risk(slack, sigma, rows.resolution, rows.tightening)[j]
                why = "whatever the inputs" if rows.step[j] else "under the initial distribution"
                raise InfeasibleError(
                    f"Infeasible: {rows.label(j)} has risk {risk:.3g} {why}, "
                    f"and its limit is {rows.risk[j]:.3g}."
                )

    def optimal_plan(self, answer: Answers, solver: str) -> Plan:
        if answer.status[0] == Status.INFEASIBLE:
            error = _Unaffordable if solver == "riccati" else InfeasibleError
            raise error("Infeasible: no policy meets all the constraints together.")
        solved = answer.status[0] == Status.SOLVED
        if not (solved and verify(self.program, self.law, self.instance, answer.policies)):
            raise SolverError(f"The {solver} solver found no plan that passes verification.")
        return plan_of(
            self.problem,
            self.program,
            answer.policies,
            solver,
            self.started,
            iterations=int(answer.iterations[0]),
        )


def plan_of(
    problem: Problem,
    program: Program,
    policy: Policies,
    solver: str,
    started: float,
    *,
    status: str = "optimal",
    iterations: int = 0,
) -> Plan:
    """Propagate a batch of one policy into a plan, whose solve began at the time `started`."""
    covariances, input_covariances = propagate(program, np.array([problem.initial_mean]), policy)
    kalman, rows = kalman_filter(problem.model, problem.initial_cov), problem.halfspaces
    return Plan(
        means=policy.means[0],
        covariances=covariances + (kalman.errors if kalman else 0),
        feedforward=policy.feedforward[0],
        gains=policy.gains[0],
        input_covariances=input_covariances,
        cost=float(policy.cost[0]),
        risks=planned_risk(policy.slack[0], policy.sigma[0], rows.resolution, rows.tightening),
        budgets=rows.risk,
        status=status,
        solver=solver,
        seconds=perf_counter() - started,
        iterations=iterations,
    )
