"""What the tube fixes in advance: its tightened limits and its first nominal path."""

from time import perf_counter

import numpy as np

from controllers.tube.qp import Limits, NominalQP, Terminal
from smpc import InfeasibleError, Plan, Problem, SolverError
from smpc.linalg import Array
from smpc.standard.feasibility import BOUND_TOLERANCE, row_tolerance, violated
from smpc.standard.lowering import standard_form
from smpc.standard.plans import plan_of
from smpc.standard.program import Status, feedback_only, pick
from smpc.standard.propagation import propagate
from smpc.standard.window import Window


def tighten(problem: Problem, gains: Array) -> Limits:
    """The limits on the nominal path, given the spread that `gains` leave."""
    program, instance = standard_form(problem)
    policy = feedback_only(program, gains)
    propagate(program, instance.mean, policy)
    rows, z, sigma = problem.halfspaces, instance.z[0], policy.sigma[0]
    if not np.isfinite(policy.terminal_cov).all() or not np.isfinite(sigma).all():
        raise InfeasibleError("Infeasible: under the tube's gains the spread overflows.")
    if (np.linalg.eigvalsh(instance.bound - policy.terminal_cov) < -BOUND_TOLERANCE).any():
        raise InfeasibleError("Infeasible: the tube's gains miss the terminal covariance bound.")
    for j in np.flatnonzero((rows.step == 0) & ~rows.on_input).tolist():
        if violated(policy.slack[0, j], z[j], sigma[j], rows.resolution[j]):
            raise InfeasibleError(
                f"Infeasible: the initial state is too risky for {rows.label(j)}."
            )
    # Covariance-steering gains can leave a path no room at all, so it gets the solvers' tolerance.
    tolerance = np.array(list(map(row_tolerance, sigma, rows.resolution)))
    return Limits(rows.b - z * sigma + tolerance, tolerance)


def nominal_plan(problem: Problem, gains: Array) -> Plan:
    """`gains`, about the nominal path that is best for them over the whole horizon."""
    started, limits = perf_counter(), tighten(problem, gains)
    program, _ = standard_form(problem)
    part, kept = Window(program, None).at(0)
    qp = NominalQP(part, gains, pick(limits, kept), pinned(problem, problem.terminal_mean))
    status, path, _ = qp.start(problem.initial_mean)
    require_solved(status, "no nominal path meets the constraints that its gains leave")
    policy = feedback_only(program, gains)
    policy.means[0, 0] = problem.initial_mean
    policy.feedforward[0], policy.means[0, 1:] = np.hsplit(path, [problem.model.n_inputs])
    return plan_of(
        problem,
        program,
        policy,
        status="optimal",
        solver="clarabel",
        seconds=perf_counter() - started,
    )


def pinned(problem: Problem, target: Array | None) -> Terminal:
    """The last nominal state equals `target`, or is free."""
    n = problem.model.n_states
    if target is None:
        return Terminal(np.empty((0, n)), np.empty(0), np.empty(0))
    return Terminal(np.eye(n), target, target)


def require_solved(status: Status, cause: str) -> None:
    if status == Status.INFEASIBLE:
        raise InfeasibleError(f"Infeasible for the tube: {cause}.")
    if status == Status.FAILED:
        raise SolverError("No nominal path that passes verification was found for the tube.")
