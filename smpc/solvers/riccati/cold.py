"""Solve from nothing: the interior-point method on a working set of rows that grows as needed."""

import math

import numpy as np

from smpc.solvers.feasibility import violated
from smpc.solvers.jit import kernel, pasted
from smpc.solvers.program import Status
from smpc.solvers.riccati.certificate import certified, cost_floor
from smpc.solvers.riccati.curvature import curvature, matrix_of
from smpc.solvers.riccati.evaluate import evaluate
from smpc.solvers.riccati.interior import advance
from smpc.solvers.riccati.workspace import Curvature, System, Trial
from smpc.solvers.small import copy, diagonalise, dot, fill, set_identity

MAX_ITERATIONS = 100
# A round adds at most this many rows, or as many as it has already.
BATCH = 24
# A problem is infeasible once every plan provably costs this many times its natural scale.
UNAFFORDABLE = 1e8
# A round looks for missing rows once its barrier has fallen by this factor.
SETTLED = 1e-2


@pasted
def solve_cold(trial: Trial, work: Curvature, system: System) -> tuple[Status, int]:
    """Returns how the solve ended, and its iterations."""
    _release_all(trial)
    if certified(trial):
        return Status.SOLVED, 0
    rows = iterations = int(np.int64(0))
    rows = _add_violated(trial, work, rows)
    while True:
        _align_basis(trial, work, system)
        pairs = curvature(trial, work, rows, len(work.basis))
        barrier, ceiling = _start(trial, work, system, rows, pairs)
        settled, grown = SETTLED * barrier, rows
        for _ in range(MAX_ITERATIONS):
            _set_multipliers(trial, work, system, rows)
            spread_cost = evaluate(trial)
            if certified(trial):
                return Status.SOLVED, iterations
            if cost_floor(trial, spread_cost) > ceiling:
                return Status.INFEASIBLE, iterations
            if barrier < max(settled, 1e-8 * trial.policy.cost[0]):
                grown = _add_violated(trial, work, rows)
            if grown > rows or not math.isfinite(barrier) or rows + len(work.basis) == 0:
                break
            curvature(trial, work, rows, len(work.basis))
            barrier = advance(trial, work, system, rows, pairs)
            iterations += 1
        if grown == rows:
            return Status.FAILED, iterations
        rows = grown
        _release_all(trial)


@pasted
def _release_all(trial: Trial) -> None:
    """Evaluate the policy that ignores the half-spaces and the terminal bound."""
    fill(trial.multipliers.pull, 0.0)
    fill(trial.multipliers.weight, 0.0)
    fill(trial.multipliers.terminal, 0.0)
    evaluate(trial)


@kernel
def _add_violated(trial: Trial, work: Curvature, rows: int) -> int:
    """Add violated rows to the working set. Returns its new size.

    Neighbouring steps are violated together and mended together, so of many it takes a sample.
    """
    total = 0
    for j in range(len(trial.instance.z)):
        total += _missing(trial, j)
    quota = min(max(BATCH, rows), len(work.rows) - rows, total)
    credit = 0
    for j in range(len(trial.instance.z)):
        if _missing(trial, j):
            credit += quota
            if credit >= total:
                credit -= total
                work.rows[rows] = j
                rows += 1
    return rows


@kernel
def _missing(trial: Trial, j: int) -> bool:
    policy, resolution = trial.policy, trial.program.rows.resolution[j]
    outside = trial.multipliers.pull[j] == 0 and not trial.law.fixed[j]
    return outside and violated(policy.slack[j], trial.instance.z[j], policy.sigma[j], resolution)


@kernel
def _align_basis(trial: Trial, work: Curvature, system: System) -> None:
    """Take G's eigenvectors as the basis, and leave its eigenvalues in `blocks[0]`."""
    copy(system.blocks[0], trial.sweep.room, len(work.basis), len(work.basis))
    set_identity(work.basis, 1.0)
    diagonalise(system.blocks[0], work.basis)


@kernel
def _start(
    trial: Trial, work: Curvature, system: System, rows: int, pairs: int
) -> tuple[float, float]:
    """A well-centred point, with the cost of mending the worst violation as its barrier weight.

    Returns that weight, and the cost above which the problem counts as infeasible.
    """
    program, law, instance, policy, _, _ = trial
    room, stiffness = system.blocks[0], system.step
    H = matrix_of(work, rows + pairs)

    scale, barrier = policy.cost[0], 0.0
    for i in range(len(program.units.inputs)):
        root = program.R_root[0, i]
        scale += dot(root, root, len(root)) * program.units.inputs[i] ** 2
    for i in range(rows):
        j = work.rows[i]
        z, sigma, influence = instance.z[j], policy.sigma[j], law.influence[j]
        of_mean = dot(influence, influence, len(influence)) / 2
        stiffness[i] = of_mean + z * z * H[i, i] / (4 * sigma * sigma + 1e-300)
        mending = min(policy.slack[j] - z * sigma, 0.0) ** 2 / (stiffness[i] + 1e-300)
        barrier = max(barrier, mending)
        if of_mean > 0:
            scale = max(scale, mending)
    for i in range(pairs):
        a = work.pairs[i, 0]
        if a == work.pairs[i, 1]:
            barrier = max(barrier, min(room[a, a], 0.0) ** 2 / (H[rows + i, rows + i] + 1e-300))
    barrier = min(barrier, 1e4 * scale)

    for i in range(rows):
        j = work.rows[i]
        z, sigma = instance.z[j], policy.sigma[j]
        f = max(abs(policy.slack[j] - z * sigma), math.sqrt(barrier * stiffness[i]))
        f += program.rows.resolution[j]
        system.x[i], system.x[rows + i] = sigma + f / z, barrier / f
        system.slack[i], system.slack[rows + i] = barrier / system.x[i], f
    set_identity(work.basis, math.sqrt(barrier))
    set_identity(room, barrier)
    return barrier, UNAFFORDABLE * scale


@kernel
def _set_multipliers(trial: Trial, work: Curvature, system: System, rows: int) -> None:
    multipliers, r = trial.multipliers, len(work.basis)
    for i in range(rows):
        j, t, pull = work.rows[i], system.x[i], system.x[rows + i]
        multipliers.pull[j], multipliers.weight[j] = pull, trial.instance.z[j] * pull / (2 * t)
    copy(multipliers.terminal, work.basis, r, r)
