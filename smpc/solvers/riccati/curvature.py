"""How the variances respond to the weights, in closed form.

∂σ_i²/∂w_j = −2 Σ_k (β_iᵀS_k⁻¹β_j)(ψ_iᵀΣ_k ψ_j), where β and ψ are the sensitivities of a row's
value to the input and the state at step k. That is a Gram matrix: each row has the feature
vector S^-½ β ⊗ Σ^½ ψ, and each entry of Λ a symmetrised pair of them.
"""

import math

from smpc.linalg import Array, Indices
from smpc.solvers.riccati.workspace import Curvature, Sweep, Trial
from smpc.standard.jit import inlined, pasted, specialised
from smpc.standard.program import Program
from smpc.standard.small import assign, dot, fill, gram


@pasted
def curvature(trial: Trial, work: Curvature, rows: int, directions: int) -> int:
    """Set H for the first `rows` working rows, and for the entries of Λ that touch one of the
    first `directions` basis vectors. Returns how many such entries there are.
    """
    program = trial.program
    _, n, m = program.B.shape
    pairs = _list_pairs(work.pairs, directions, len(work.basis))
    _features(n, m, program, trial.policy.gains, trial.sweep, work, rows, pairs)

    gram(matrix_of(work, rows + pairs), work.features[: rows + pairs])
    return pairs


@pasted
def matrix_of(work: Curvature, size: int) -> Array:
    """H as a matrix."""
    return work.H[: size * size].reshape(size, size)


@inlined
def entry_scale(a: int, b: int) -> float:
    """Off-diagonal entries count twice, so they are scaled to keep inner products."""
    return 1.0 if a == b else math.sqrt(2.0)


@inlined
def _list_pairs(out: Indices, directions: int, size: int) -> int:
    count = 0
    for a in range(directions):
        for b in range(a, size):
            out[count, 0], out[count, 1] = a, b
            count += 1
    return count


@specialised
def _features(
    n: int,
    m: int,
    program: Program,
    gains: Array,
    sweep: Sweep,
    work: Curvature,
    rows: int,
    pairs: int,
) -> None:
    N, r, seed = len(program.A), len(work.basis), work.costates[0]
    for i in range(rows + (r if pairs else 0)):
        if i < rows:
            slot, step = r, program.rows.step[work.rows[i]]
            assign(seed, program.rows.a[work.rows[i]], n + m)
        else:
            slot, step = i - rows, N
            fill(seed, 0.0)
            for j in range(n):
                seed[j] = dot(work.basis[:, slot], program.whitening[:, j], r)
        _sensitivities(n, m, program, gains, sweep, work, slot, step)
        if i < rows:
            _pair(n, m, work, slot, slot, min(step + 1, N), work.features[i])
    for i in range(pairs):
        _pair(n, m, work, work.pairs[i, 0], work.pairs[i, 1], N, work.features[rows + i])


@inlined
def _sensitivities(
    n: int,
    m: int,
    program: Program,
    gains: Array,
    sweep: Sweep,
    work: Curvature,
    slot: int,
    step: int,
) -> None:
    """S^-½ β and Σ^½ ψ up to `step`, for the row on [x; u] that `costates[0]` holds."""
    direct, psi, beta = work.costates[0], work.costates[1], work.costates[2]
    if step == len(program.A):
        assign(psi, direct, n)
    for k in range(min(step, len(program.A) - 1), -1, -1):
        if k < step:
            for i in range(n):
                direct[i] = dot(program.A[k, :, i], psi, n)
        for i in range(m):
            beta[i] = dot(program.B[k, :, i], psi, n) if k < step else direct[n + i]
        for i in range(n):
            psi[i] = direct[i] + dot(gains[k, :, i], beta, m)
        for i in range(m):
            work.beta[slot, k, i] = dot(sweep.factors[k, i], beta, m)
        for i in range(n):
            work.psi[slot, k, i] = dot(sweep.roots.states[k, :, i], psi, n)


@inlined
def _pair(n: int, m: int, work: Curvature, a: int, b: int, steps: int, feature: Array) -> None:
    scale, beta, psi = entry_scale(a, b) / math.sqrt(2.0), work.beta, work.psi
    for k in range(steps):
        out = feature[k * m * n :]
        for i in range(m):
            first, second = scale * beta[a, k, i], scale * beta[b, k, i]
            for j in range(n):
                out[i * n + j] = first * psi[b, k, j] + second * psi[a, k, j]
    fill(feature[steps * m * n :], 0.0)
