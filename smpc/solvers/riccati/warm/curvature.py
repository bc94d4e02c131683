"""How the slacks and the variances respond to the multipliers, as two Gram matrices.

M = Z Zᵀ/2 moves the slacks. H_ij = −∂σ_i²/∂w_j is the product of the features √2 β ⊗ ψ, where β
and ψ are a row's sensitivities to η_k and to the whitened x_k. An entry of Λ has a symmetrised
pair of such vectors.
"""

from math import sqrt

from smpc.solvers.riccati.warm.arrays import corner, gather
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.evaluate import project, step_back
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Lanes, anywhere, greatest, in_lane, where

ROOT_TWO = sqrt(2.0)


@kernel
def influences(work: Block, counts: Lanes, rows: int) -> None:
    """Set M for each lane's first `counts` working rows. The rest of the `rows` have zeros."""
    N, m, _ = work.gains.shape
    Z, last = corner(work.features, rows, N * m), 0
    for i in range(rows):
        present = (counts > i) & (gather(work.stiffness, work.working[i]) > 0)
        step = _seed_row(work, i, where(present, 1 / ROOT_TWO, 0))
        last = max(last, greatest(step))
        for j in range(N * m):
            Z[i, j] = 0
        _pass_back(work, work.mean_gains, work.mean_factors, step, last, Z[i], -1)
        project(work, Z[i])
        work.steps[i] = N if len(work.pinning) else min(last + 1, N)
    _gram(corner(work.M, rows, rows), Z, work.steps, m)


@kernel
def curvature(work: Block, counts: Lanes, rows: int, size: int) -> None:
    """Set K to H, for the working rows and the entries of Λ. The rows are scaled by `column`."""
    N, m, n = work.gains.shape
    r, last, beta, psi = len(work.basis), 0, work.beta, work.psi
    for a in range(r if size > rows else 0):
        for j in range(m + n):
            total = 0.0
            for c in range(r if j >= m else 0):
                total += work.basis[c, a] * work.whitening[c, j - m]
            work.seed[j] = total
        _pass_back(work, work.gains, work.factors, 0 * counts + N, N, beta[a], a)

    features = corner(work.features, size, N * m * n)
    for i in range(size):
        if i < rows:
            step = _seed_row(work, i, where(counts > i, 1, 0))
            a, b, scale, last = r, r, work.column[i] / ROOT_TWO, max(last, greatest(step))
            _pass_back(work, work.gains, work.factors, step, last, beta[r], r)
        else:
            a, b, last = work.pairs[i - rows, 0], work.pairs[i - rows, 1], N
            scale = 1 / ROOT_TWO if a == b else 1.0
        work.steps[i] = steps = min(last + 1, N)
        for k in range(steps):
            for u in range(k * m, (k + 1) * m):
                first, second = scale * beta[a, u], scale * beta[b, u]
                for j in range(n):
                    features[i, u * n + j] = first * psi[b, k, j] + second * psi[a, k, j]
    _gram(corner(work.K, size, size), features, work.steps, m * n)


@kernel
def _seed_row(work: Block, i: int, scale: Lanes) -> Lanes:
    """Set `seed` to each lane's working row `i`, times `scale`. Returns its step."""
    row, size = work.working[i], len(work.seed)
    for j in range(size):
        work.seed[j] = scale * gather(work.a, row * size + j)
    return where(scale > 0, gather(work.step, row), 0)


@kernel
def _pass_back(
    work: Block, gains: Lanes, factors: Lanes, step: Lanes, last: int, beta: Lanes, slot: int
) -> None:
    """From step `last` down, the sensitivities of `seed` at `step`. ψ goes to `slot`, if any."""
    N, m, n = gains.shape
    slope, psi = work.vector, work.other_vector
    for i in range(m + n):
        slope[i] = 0
    for k in range(last, -1, -1):
        if anywhere(step == k):
            for i in range(m + n):
                slope[i] = where(step == k, work.seed[i], slope[i])
        step_back(work, gains, factors, k, beta)
        for i in range(n if slot >= 0 and k < N else 0):
            total = 0.0
            for j in range(i, n):
                total += work.roots[k, j, i] * psi[j]
            work.psi[slot, k, i] = total


@kernel
def _gram(out: Lanes, X: Lanes, steps: Lanes, width: int) -> None:
    """out = X Xᵀ, where row j is zero after `steps[j]` · `width`, and `steps` ascend.

    Four rows are taken at a time, so that their sums overlap in the processor.
    """
    last = len(out) - 1
    for j in range(last + 1):
        length = int(in_lane(steps[j], 0)) * width
        for a in range(j, last + 1, 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            first = second = third = fourth = 0.0
            for k in range(length):
                first += X[a, k] * X[j, k]
                second += X[b, k] * X[j, k]
                third += X[c, k] * X[j, k]
                fourth += X[d, k] * X[j, k]
            out[a, j] = out[j, a] = first
            out[b, j] = out[j, b] = second
            out[c, j] = out[j, c] = third
            out[d, j] = out[j, d] = fourth
