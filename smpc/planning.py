"""A problem's first plan: lower it, solve it, and put the outcome in the problem's own terms."""

from collections.abc import Iterator
from contextlib import contextmanager

from smpc import checks
from smpc.errors import InfeasibleError, InputError
from smpc.plan import Plan
from smpc.problem import Problem
from smpc.solvers.capacity import check_capacity, fits
from smpc.solvers.first import BeyondControl, OutOfReach, Solution, solve_first, solve_mean
from smpc.solvers.threads import one_thread
from smpc.standard.lowering import size_of, standard_form
from smpc.standard.plans import propagated_plan, row_risks
from smpc.standard.program import Program

SOLVERS = ("auto", "riccati", "conic", "paper")


def usable_solver(problem: Problem, solver: str) -> str:
    """`solver`, which must be able to take `problem`. `auto` is `riccati` if `conic` cannot."""
    size = size_of(problem)
    check_capacity(size, checks.choice("solver", solver, SOLVERS))
    return "riccati" if solver == "auto" and not fits(size, "conic") else solver


@one_thread()
def first_plan(problem: Problem, solver: str) -> tuple[Plan, Solution]:
    """The optimal plan, and the same on the standard form."""
    solver = usable_solver(problem, solver)
    program, instance = standard_form(problem)
    with _in_own_terms(problem):
        solution = solve_first(program, instance, solver)
    return _plan(problem, program, solution, "optimal"), solution


def rated_plan(problem: Problem, solver: str) -> tuple[Plan, float]:
    """The optimal plan, and its cost and penalty without the price of the inputs' origin."""
    plan, solution = first_plan(problem, solver)
    return plan, float(solution.policy.cost[0]) + plan.penalty


@one_thread()
def mean_plan(problem: Problem) -> Plan:
    """The optimal mean input sequence, with no feedback and no regard for the spread."""
    usable_solver(problem, "riccati")
    program, instance = standard_form(problem)
    with _in_own_terms(problem):
        return _plan(problem, program, solve_mean(program, instance), "mean-only")


def _plan(problem: Problem, program: Program, solution: Solution, status: str) -> Plan:
    keys = ("solver", "seconds", "iterations", "fallback", "history_gains")
    record = {key: getattr(solution, key) for key in keys}
    policy, covariances = solution.policy, solution.covariances
    return propagated_plan(problem, program, policy, covariances, status=status, **record)


@contextmanager
def _in_own_terms(problem: Problem) -> Iterator[None]:
    try:
        yield
    except OutOfReach as error:
        nearest = ", ".join(f"{value:.6g}" for value in error.nearest[: problem.model.n_states])
        cause = f"no inputs reach it in {problem.horizon} step(s); the nearest mean is [{nearest}]"
        raise InputError("terminal_mean", cause) from None
    except BeyondControl as error:
        rows, j = problem.halfspaces, problem._faces[1][error.row]
        risk = row_risks(problem, error.policy)[j]
        why = "whatever the inputs" if rows.step[j] else "under the initial distribution"
        raise InfeasibleError(
            f"Infeasible: {rows.label(j)} has risk {risk:.3g} {why}, "
            f"and its limit is {rows.risk[j]:.3g}."
        ) from None
