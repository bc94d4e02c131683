"""Newton's method from nearby multipliers.

Each iteration linearises σ and Σ_N about the evaluated policy, and solves what is left exactly:
λ ⟂ slack − z t, t ⟂ t − σ, and Λ ⟂ G. For one row alone this model has no error, even when the
row saturates, because t/σ is linear in (λ, t).
"""

import math

from smpc.solvers.riccati.certificate import certified
from smpc.solvers.riccati.curvature import curvature, matrix_of
from smpc.solvers.riccati.evaluate import evaluate
from smpc.solvers.riccati.pivoting import solve_complementarity
from smpc.solvers.riccati.system import assemble, pack, unpack
from smpc.solvers.riccati.workspace import Curvature, Pivots, System, Trial
from smpc.standard.feasibility import BOUND_TOLERANCE, row_tolerance
from smpc.standard.jit import kernel, pasted
from smpc.standard.small import congruence, copy, diagonalise, dot, multiply, set_identity

MAX_ITERATIONS = 12


@pasted
def solve_warm(
    trial: Trial, work: Curvature, system: System, pivots: Pivots, insist: bool
) -> tuple[bool, int]:
    """Improve the evaluated multipliers. Returns whether they end certified, and the iterations."""
    for iteration in range(MAX_ITERATIONS):
        if (iteration or not insist) and certified(trial):
            return True, iteration
        rows = _choose_rows(trial, work)
        if rows < 0 or not math.isfinite(trial.policy.cost[0]):
            return False, iteration
        pairs = curvature(trial, work, rows, _choose_directions(trial, work, system))
        _linearise(trial, work, system, pivots, rows, pairs)
        if not solve_complementarity(system, pivots, work.pairs, rows, pairs):
            return False, iteration + 1
        _update(trial, work, system, rows, pairs)
        evaluate(trial)
    return certified(trial), MAX_ITERATIONS


@kernel
def _least_t(z: float, resolution: float) -> float:
    """The t at which a saturated row is evaluated: w is finite, and zσ within tolerance."""
    return resolution / (20 * max(z, 1.0))


@kernel
def _choose_rows(trial: Trial, work: Curvature) -> int:
    """List the rows that pull or are violated. Returns how many, or -1 if they do not fit."""
    program, law, instance, policy, multipliers, _ = trial
    count = 0
    for j in range(len(instance.z)):
        tolerance = row_tolerance(policy.sigma[j], program.rows.resolution[j]) / 2
        tight = policy.slack[j] - instance.z[j] * policy.sigma[j] < -tolerance
        if multipliers.pull[j] > 0 or (tight and not law.fixed[j]):
            if count == len(work.rows):
                return -1
            work.rows[count] = j
            count += 1
    return count


@kernel
def _choose_directions(trial: Trial, work: Curvature, system: System) -> int:
    """Take the eigenvectors of Λ − cG as the basis, with those that pull or are violated first.

    Leaves Λ and G in that basis in `system`, and returns how many come first.
    """
    root, room, basis = trial.multipliers.terminal, trial.sweep.room, work.basis
    pull, split, scratch = system.pull, system.room, system.square
    r = len(basis)
    multiply(pull, root, root.T, r, r, r)
    trace = 0.0
    for a in range(r):
        trace += pull[a, a]
    c = 1e-3 * trace if trace > 0 else 1.0
    for a in range(r):
        for b in range(r):
            split[a, b] = pull[a, b] - c * room[a, b]
    set_identity(basis, 1.0)
    diagonalise(split, basis)
    count = 0
    for a in range(r):
        if split[a, a] > 0:
            for i in range(r):
                basis[i, count], basis[i, a] = basis[i, a], basis[i, count]
            count += 1
    congruence(pull, pull, basis, scratch)
    congruence(split, room, basis, scratch)
    return count


@kernel
def _linearise(
    trial: Trial, work: Curvature, system: System, pivots: Pivots, rows: int, pairs: int
) -> None:
    """The model about t = σ and the present λ and Λ."""
    program, law, instance, policy, multipliers, _ = trial
    x, F, J, left, right = system.x, system.F, system.J, system.left, system.right
    drift = system.scratch  # the change of w that t = σ and the present λ stand for
    for i in range(rows):
        j = work.rows[i]
        z, sigma, resolution = instance.z[j], policy.sigma[j], program.rows.resolution[j]
        least = _least_t(z, resolution)
        half_inverse = 0.5 / sigma if sigma > 1e-4 * least else 0.0
        x[i], x[rows + i] = sigma, multipliers.pull[j]
        left[i], left[rows + i] = half_inverse, 0.0
        right[i], right[rows + i] = -2 * multipliers.weight[j] * half_inverse, z * half_inverse
        drift[i] = right[i] * x[i] + right[rows + i] * x[rows + i]
        F[rows + i] = policy.slack[j] - z * sigma
        pivots.free[i], pivots.free[rows + i] = sigma > least, x[rows + i] > 0
        pivots.tolerance[i] = least / 1000
        pivots.tolerance[rows + i] = row_tolerance(sigma, resolution) / 10
    assemble(law.influence, work, system, rows, pairs)

    H = matrix_of(work, rows + pairs)
    for i in range(rows):
        F[i] = left[i] * dot(H[i], drift, rows)
        # Near saturation the 1 cancels. The excess bounds how far t may rebound in one step.
        J[i, i] += 1 + 1e-9
        J[rows + i, i] = -instance.z[work.rows[i]]
    pack(x[2 * rows :], system.pull, work, pairs)
    pack(F[2 * rows :], system.room, work, pairs)
    for i in range(2 * rows, 2 * rows + pairs):
        F[i] += dot(H[i - rows], drift, rows)
        pivots.free[i] = x[i] > 0
        pivots.tolerance[i] = BOUND_TOLERANCE / 10


@kernel
def _update(trial: Trial, work: Curvature, system: System, rows: int, pairs: int) -> None:
    """Move to the model's solution, with Λ projected onto the semidefinite cone."""
    multipliers, x = trial.multipliers, system.x
    for i in range(2 * rows + pairs):
        x[i] += system.step[i]
    for i in range(rows):
        j = work.rows[i]
        z = trial.instance.z[j]
        t = max(x[i], _least_t(z, trial.program.rows.resolution[j]))
        multipliers.pull[j] = max(x[rows + i], 0.0)
        multipliers.weight[j] = z * multipliers.pull[j] / (2 * t)

    pull, root, r = system.pull, multipliers.terminal, len(work.basis)
    unpack(pull, x[2 * rows :], work, pairs)
    copy(root, work.basis, r, r)
    diagonalise(pull, root)
    for a in range(r):
        scale = math.sqrt(max(pull[a, a], 0.0))
        for i in range(r):
            root[i, a] *= scale
