"""Solve a problem once, from its initial distribution."""

import dataclasses
from time import perf_counter

import numpy as np

from smpc import checks
from smpc.allocation import allocate
from smpc.errors import InfeasibleError, InputError, SolverError
from smpc.estimation import kalman_filter
from smpc.plan import Plan
from smpc.problem import Problem
from smpc.solvers.mean import mean_map, steer
from smpc.solvers.program import Policies, Program, Status, empty_answers, standard_form
from smpc.solvers.propagation import propagate
from smpc.solvers.select import convex_solver
from smpc.tightening import planned_risk

SOLVERS = ("auto", "riccati", "conic", "paper")


def solve(problem: Problem, *, solver: str = "auto") -> Plan:
    checks.choice("solver", solver, SOLVERS)
    start = perf_counter()
    problem = allocate_risk(problem, solver=solver)
    steer_mean(problem)
    program, instance = standard_form(problem)
    solver = "paper" if solver == "paper" else "conic"
    answer = convex_solver(program, solver).solve(instance)
    if answer.status[0] == Status.INFEASIBLE:
        raise InfeasibleError("Infeasible: no policy meets all the constraints.")
    if answer.status[0] == Status.FAILED:
        raise SolverError("failed")
    plan = _plan(problem, program, answer.policies, "optimal", solver)
    return dataclasses.replace(plan, seconds=perf_counter() - start)


def allocate_risk(problem: Problem, *, solver: str = "auto") -> Problem:
    return allocate(problem, lambda fixed: solve(fixed, solver=solver))


def steer_mean(problem: Problem) -> Plan:
    program, instance = standard_form(problem)
    means, inputs = steer(program, mean_map(program), instance.mean, instance.target)
    if (
        len(program.target)
        and (np.abs(means[0, -1] - program.target) > 1e-7 * program.units.states).any()
    ):
        raise InputError("terminal_mean", "cannot be reached")
    policy = empty_answers(program, 1).policies._replace(means=means, feedforward=inputs)
    return _plan(problem, program, policy, "mean-only", "closed-form")


def _plan(problem: Problem, program: Program, policy: Policies, status: str, solver: str) -> Plan:
    moments = propagate(program, np.array([problem.initial_mean]), policy)
    kalman, rows = kalman_filter(problem.model, problem.initial_cov), problem.halfspaces
    return Plan(
        means=policy.means[0],
        covariances=moments.state_cov + (kalman.errors if kalman else 0),
        feedforward=policy.feedforward[0],
        gains=policy.gains[0],
        input_covariances=moments.input_cov,
        cost=float(policy.cost[0]),
        risks=planned_risk(policy.slack[0], policy.sigma[0], rows.resolution, rows.tightening),
        budgets=rows.risk,
        status=status,
        solver=solver,
    )
