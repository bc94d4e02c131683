"""Solve from nothing: the interior-point method on a working set of rows that grows as needed."""

import math

from smpc.solvers.riccati.certificate import certified, cost_floor
from smpc.solvers.riccati.curvature import curvature, matrix_of
from smpc.solvers.riccati.evaluate import evaluate
from smpc.solvers.riccati.interior import advance
from smpc.solvers.riccati.working_set import admit, centre, gather, restore, scatter
from smpc.solvers.riccati.workspace import Curvature, System, Trial
from smpc.standard.jit import kernel, pasted
from smpc.standard.program import Status
from smpc.standard.small import copy, diagonalise, dot, fill, set_identity

MAX_ITERATIONS = 100
# A problem is infeasible once every plan provably costs this many times its natural scale.
UNAFFORDABLE = 1e6


@pasted
def solve_cold(trial: Trial, work: Curvature, system: System) -> tuple[Status, int]:
    """Returns how the solve ended, and its iterations."""
    multipliers, r, capacity = trial.multipliers, len(work.basis), len(work.rows)
    fill(multipliers.pull, 0.0)
    fill(multipliers.weight, 0.0)
    fill(multipliers.terminal, 0.0)
    evaluate(trial)
    if certified(trial):
        return Status.SOLVED, 0
    # `_start` sets the first rows' pulls anew, once it knows their curvature.
    admit(trial, gather(trial, work, system), capacity, 1.0)
    rows = gather(trial, work, system)
    _align_basis(trial, work, system)
    barrier, ceiling = _start(trial, work, system, rows, curvature(trial, work, rows, r))

    # Each change to the working set is evaluated before the next step is taken.
    iterations, revised = 0, True
    while iterations < MAX_ITERATIONS and math.isfinite(barrier) and rows + r > 0:
        copy(multipliers.terminal, work.basis, r, r)
        spread_cost = evaluate(trial)
        if certified(trial):
            return Status.SOLVED, iterations
        if cost_floor(trial, spread_cost) > ceiling:
            return Status.INFEASIBLE, iterations
        # A new row's pull causes violations of its own, so it gets two steps to settle.
        space = capacity - rows if iterations % 2 else 0
        revised = not revised and (restore(trial) | admit(trial, rows, space, barrier))
        if not revised:
            rows = gather(trial, work, system)
            barrier = advance(trial, work, system, rows, curvature(trial, work, rows, r))
            scatter(trial, work, system, rows)
            iterations += 1
    return Status.FAILED, iterations


@kernel
def _align_basis(trial: Trial, work: Curvature, system: System) -> None:
    """Take G's eigenvectors as the basis, and leave its eigenvalues in `system.room`."""
    copy(system.room, trial.sweep.room, len(work.basis), len(work.basis))
    set_identity(work.basis, 1.0)
    diagonalise(system.room, work.basis)


@kernel
def _start(
    trial: Trial, work: Curvature, system: System, rows: int, pairs: int
) -> tuple[float, float]:
    """A well-centred point, with the cost of mending the worst violation as its barrier weight.

    Returns that weight, and the cost above which the problem counts as infeasible.
    """
    program, law, instance, policy, _, _ = trial
    room, stiffness = system.room, system.step
    H = matrix_of(work, rows + pairs)

    scale, barrier = policy.magnitude[0], 0.0
    for i in range(len(program.units.inputs)):
        root = program.mean_root[0, i]
        scale += dot(root, root, len(root)) * program.units.inputs[i] ** 2
    for i in range(rows):
        j = work.rows[i]
        z, sigma = instance.z[j], policy.sigma[j]
        stiffness[i] = law.stiffness[j] + z * z * H[i, i] / (4 * sigma * sigma + 1e-300)
        mending = min(policy.slack[j] - z * sigma, 0.0) ** 2 / (stiffness[i] + 1e-300)
        barrier = max(barrier, mending)
        if law.stiffness[j] > 0:
            scale = max(scale, mending)
    for i in range(pairs):
        a = work.pairs[i, 0]
        if a == work.pairs[i, 1]:
            barrier = max(barrier, min(room[a, a], 0.0) ** 2 / (H[rows + i, rows + i] + 1e-300))
    barrier = min(barrier, 1e4 * scale)

    for i in range(rows):
        centre(trial, work.rows[i], barrier, stiffness[i])
    set_identity(work.basis, math.sqrt(barrier))
    set_identity(room, barrier)
    return barrier, UNAFFORDABLE * scale
