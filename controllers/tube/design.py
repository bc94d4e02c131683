"""What the tube fixes in advance: its gains, its tightened limits and its first nominal path."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from controllers.tube.qp import Limits, NominalQP, Terminal
from smpc import InfeasibleError, Plan, Problem, SolverError
from smpc.linalg import Array
from smpc.solvers.feasibility import BOUND_TOLERANCE, row_tolerance, violated
from smpc.solvers.first import plan_of
from smpc.solvers.program import Program, Status, empty_answers, pick, standard_form
from smpc.solvers.propagation import propagate
from smpc.solvers.window import Window


class Design(NamedTuple):
    """`plan` holds the gains, and the nominal path that is optimal over the whole horizon."""

    plan: Plan
    limits: Limits


def design(problem: Problem, gains: Array) -> Design:
    """Tighten by the spread that `gains` leave, and find the nominal path."""
    started = perf_counter()
    program, instance = standard_form(problem)
    policy = empty_answers(program, 1).policies._replace(gains=np.array([gains]))
    propagate(program, instance.mean, policy)
    rows, z, sigma = program.rows, instance.z[0], policy.sigma[0]
    if not (np.linalg.eigvalsh(instance.bound - policy.terminal_cov) >= -BOUND_TOLERANCE).all():
        raise InfeasibleError("Infeasible: the tube's gains miss the terminal covariance bound.")
    part, kept = Window(program, None).at(0)
    for j in range(kept.start):
        if violated(policy.slack[0, j], z[j], sigma[j], rows.resolution[j]):
            label = problem.halfspaces.label(j)
            raise InfeasibleError(f"Infeasible: the initial distribution is too risky for {label}.")

    # Covariance-steering gains can leave a path no room at all, so it gets the solvers' tolerance.
    tolerance = np.array(list(map(row_tolerance, sigma, rows.resolution)))
    limits = Limits(rows.b - z * sigma + tolerance, tolerance)
    terminal = pinned(program, problem.terminal_mean)
    answer = NominalQP(part, gains, pick(limits, kept), terminal).start(instance.mean)
    m = problem.model.n_inputs
    require_solved(answer.status[0], "no nominal path meets the constraints that its gains leave")
    policy.feedforward[0], policy.means[0, 1:] = answer.paths[0, :, :m], answer.paths[0, :, m:]
    plan = plan_of(problem, program, policy, "osqp", started, iterations=int(answer.iterations[0]))
    return Design(plan, limits)


def pinned(program: Program, target: Array | None) -> Terminal:
    """The last nominal state equals `target`, or is free."""
    n = program.A.shape[1]
    if target is None:
        return Terminal(np.empty((0, n)), np.empty(0), np.empty(0))
    return Terminal(np.eye(n), target, target)


def require_solved(status: int, cause: str) -> None:
    if status == Status.INFEASIBLE:
        raise InfeasibleError(f"Infeasible for the tube: {cause}.")
    if status == Status.FAILED:
        raise SolverError("OSQP found no nominal path for the tube that passes verification.")
