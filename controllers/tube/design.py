"""What the tube fixes in advance: its tightened limits and its first nominal path."""

from time import perf_counter

import numpy as np

from controllers.tube.qp import Limits, NominalQP, Terminal
from smpc import InfeasibleError, Plan, SolverError
from smpc.linalg import Array
from smpc.lowering.lowered import Lowered
from smpc.lowering.to_plan import plan_of
from smpc.standard.feasibility import BOUND_TOLERANCE, violated
from smpc.standard.program import Program, Status, feedback_only, pick
from smpc.standard.propagation import propagate
from smpc.standard.window import Window


def tighten(lowered: Lowered, gains: Array) -> Limits:
    """The limits on the nominal path, given the spread that `gains` leave."""
    program, instance = lowered.program, lowered.instance
    policy = feedback_only(program, gains)
    propagate(program, instance.mean, policy)
    rows, owners, _ = lowered.faces
    z, sigma = instance.z[0], policy.sigma[0]
    if not np.isfinite(policy.terminal_cov).all() or not np.isfinite(sigma).all():
        raise InfeasibleError("Infeasible: under the tube's gains the spread overflows.")
    if (np.linalg.eigvalsh(instance.bound - policy.terminal_cov) < -BOUND_TOLERANCE).any():
        raise InfeasibleError("Infeasible: the tube's gains miss the terminal covariance bound.")
    for j in np.flatnonzero(
        (rows.step == 0) & (rows.decided < 0) & np.isinf(instance.cap[0])
    ).tolist():
        if violated(policy.slack[0, j], z[j], sigma[j], rows.resolution[j]):
            label = lowered.problem.halfspaces.label(owners[j])
            raise InfeasibleError(f"Infeasible: the initial state is too risky for {label}.")
    return Limits(program.rows.b, z, sigma, rows.resolution, instance.cap[0])


def nominal_plan(lowered: Lowered, gains: Array) -> Plan:
    """`gains`, about the nominal path that is best for them over the whole horizon."""
    started, limits = perf_counter(), tighten(lowered, gains)
    program, instance = lowered.program, lowered.instance
    part, kept = Window(program, None).at(0)
    status, path, _ = NominalQP(part, gains, pick(limits, kept), on_target(part)).start(
        instance.mean[0]
    )
    if status == Status.INFEASIBLE:
        cause = "no nominal path meets the constraints that its gains leave"
        raise InfeasibleError(f"Infeasible for the tube: {cause}.")
    if status == Status.FAILED:
        raise SolverError("No nominal path that passes verification was found for these gains.")
    policy = feedback_only(program, gains)
    policy.means[0, 0] = instance.mean[0]
    policy.feedforward[0], policy.means[0, 1:] = np.hsplit(path, [program.B.shape[2]])
    seconds = perf_counter() - started
    return plan_of(lowered, policy, status="optimal", solver="clarabel", seconds=seconds)


def free_plan(lowered: Lowered, gains: Array, window: Window) -> Plan:
    """`gains`, about the path of the LQ law. It ignores the limits, and only starts a window."""
    law, policy = window.cost_to_go, feedback_only(lowered.program, window.cost_to_go.gains)
    policy.feedforward[0] = law.offsets
    propagate(lowered.program, lowered.instance.mean, policy)
    return plan_of(lowered, policy._replace(gains=gains[None]), status="", solver="")


def on_target(program: Program) -> Terminal:
    """The last nominal state equals the terminal mean, where there is one."""
    return Terminal(np.eye(program.A.shape[1])[program.pinned], program.target, program.target)
