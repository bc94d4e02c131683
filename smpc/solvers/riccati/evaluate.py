"""The policy that given multipliers lead to: one Riccati pass back, then propagation forward."""

import math

from smpc.linalg import Array
from smpc.solvers.mean_kernel import roll_out
from smpc.solvers.riccati.workspace import Multipliers, Sweep, Trial
from smpc.standard.jit import inlined, kernel, specialised
from smpc.standard.program import Program
from smpc.standard.propagation import follow_spread
from smpc.standard.small import absorb, add_scaled, assign, copy, dot, multiply


@kernel
def evaluate(trial: Trial) -> float:
    """Set the trial's policy, its moments, its cost and G. Returns the cost of the spread alone."""
    program, law, instance, policy, multipliers, sweep = trial
    N, n, m = program.B.shape
    riccati(n, m, program, multipliers, sweep, policy.gains)
    spread_cost = follow_spread(n, m, program, policy, sweep.roots)
    for a in range(len(sweep.room)):
        for b in range(len(sweep.room)):
            sweep.room[a, b] = instance.bound[a, b] - policy.terminal_cov[a, b]

    assign(sweep.eta, sweep.eta_aimed, N * m)
    for j in range(len(multipliers.pull)):
        if multipliers.pull[j] > 0:
            add_scaled(sweep.eta, -multipliers.pull[j] / 2, law.influence[j], N * m)
    mean_cost = roll_out(program, law, instance.mean, sweep.eta, policy, sweep.roots.vector)
    policy.cost[0] = mean_cost + spread_cost
    policy.magnitude[0] += spread_cost
    return spread_cost


@specialised
def riccati(
    n: int, m: int, program: Program, multipliers: Multipliers, sweep: Sweep, gains: Array
) -> None:
    """LQR with Σ w_j a_j a_jᵀ added to the weights and Λ to the terminal one.

    `stage` is the lower root of the cost of [u; x] from step k on, so its last block is the root
    of P_k. Roots lose half as many digits as P itself to the huge w of a saturated input.
    """
    N, rows, stage, columns = len(program.A), program.rows, sweep.stage, sweep.columns
    j = len(rows.b) - 1
    for k in range(N, -1, -1):
        if k < N:
            multiply(columns, program.B[k].T, stage[m:, m:], m, n, n)
            multiply(columns[m:], program.A[k].T, stage[m:, m:], n, n, n)
        else:
            _terminal_columns(n, m, program.whitening, multipliers.terminal, columns)
        copy(stage, program.spread_root[k], m + n, m + n)
        absorb(stage, columns, m + n, n)
        while j >= 0 and rows.step[j] == k:
            if multipliers.weight[j] > 0:
                _add_row(n, m, rows.a[j], multipliers.weight[j], stage, columns)
            j -= 1
        if k < N:
            _read_gain(n, m, stage, sweep.factors[k], gains[k])


@inlined
def _terminal_columns(n: int, m: int, whitening: Array, root: Array, columns: Array) -> None:
    for i in range(m + n):
        for j in range(n):
            columns[i, j] = 0.0
    multiply(columns[m:], whitening.T, root, n, len(root), len(root))


@inlined
def _add_row(n: int, m: int, a: Array, weight: float, stage: Array, columns: Array) -> None:
    scale = math.sqrt(weight)
    for i in range(m):
        columns[i, 0] = scale * a[n + i]
    for i in range(n):
        columns[m + i, 0] = scale * a[i]
    absorb(stage, columns, m + n, 1)


@inlined
def _read_gain(n: int, m: int, stage: Array, inverse: Array, gain: Array) -> None:
    """With `stage` = [[L, 0], [Y, ·]], set `inverse` to L⁻¹ and `gain` to −L⁻ᵀYᵀ."""
    for i in range(m):
        inverse[i, i] = 1 / stage[i, i]
        for j in range(i):
            inverse[i, j] = -inverse[i, i] * dot(stage[i], inverse[:, j], i)
    for i in range(m):
        for j in range(n):
            gain[i, j] = -dot(inverse[:, i], stage[m + j], m)
