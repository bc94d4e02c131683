"""How the slacks and the variances respond to the multipliers, as two Gram matrices.

M = Z Zᵀ/2 moves the slacks. H_ij = −∂σ_i²/∂w_j is the product of the features √2 β ⊗ ψ, where β
and ψ are a row's sensitivities to η_k and to the whitened x_k. An entry of Λ has a symmetrised
pair of such vectors.
"""

from math import sqrt

from smpc.solvers.riccati.warm.arrays import as_matrix, gather, part, transposed
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Lanes, anywhere, where
from smpc.solvers.riccati.warm.small import ADD, ADD_LOWER, PANEL, SET, clear, mirror, product

ROOT_TWO = sqrt(2.0)
# A smaller sensitivity counts as zero. Many processors are very slow on numbers near underflow.
NEGLIGIBLE = 1e-60


@kernel
def influences(work: Block, rows: int) -> None:
    """Set M for the working rows."""
    M, Z = as_matrix(work.M, rows, rows), as_matrix(work.features, 2 * PANEL, rows)
    (_, m, _), length, first = work.gains.shape, len(work.eta), 0
    if len(work.shared_M):
        for i in range(rows):
            for j in range(i + 1):
                entry = gather(work.shared_M, work.working[i] * len(work.b) + work.working[j])
                M[i, j] = M[j, i] = where(work.steps[i] < 0, 0, entry)
        return
    clear(M)
    for start in range(0, length, len(Z)):
        # Without a terminal equality, an input has no influence on the rows before it.
        while first < rows and not (len(work.pinned) or anywhere(work.steps[first] >= start // m)):
            first += 1
        count = min(len(Z), length - start)
        for i in range(first, rows):
            scale, at = where(work.steps[i] < 0, 0, 1 / ROOT_TWO), work.working[i] * length + start
            for j in range(count):
                if len(work.influence):
                    Z[j, i] = scale * gather(work.influence, at + j)
                else:
                    Z[j, i] = scale * gather(work.shared_influence, at + j)
        _add_gram(M, Z, count, first)
    mirror(M)


@kernel
def curvature(work: Block, rows: int, size: int) -> None:
    """Set K to H, for the working rows and the entries of Λ. The rows are scaled by `scale`."""
    (N, m, n), r = work.gains.shape, len(work.basis) if size > rows else 0
    K, features = as_matrix(work.K, size, size), as_matrix(work.features, 2 * PANEL + n, size)
    # A column for each row and each vector of the basis: its slope in [u_k; x_k], β and ψ.
    slopes = as_matrix(work.slopes, m + n, rows + r)
    whitened = as_matrix(work.whitened, m + n, rows + r)
    clear(K)
    clear(slopes)
    clear(features)
    bounded = part(work.basis, 0, 0, len(work.basis), r)
    product(part(slopes, m, rows, n, r), transposed(work.whitening), bounded, SET)

    first, waiting = rows, 0
    for k in range(N, -1, -1):
        first = _enter_rows(work, slopes, k, rows, first)
        if first == rows + r:
            continue
        live = rows + r - first
        beta, psi = part(slopes, 0, first, m, live), part(slopes, m, first, n, live)
        if k < N:
            product(psi, transposed(work.gains[k]), beta, ADD)
            product(part(whitened, 0, first, m, live), transposed(work.factors[k]), beta, SET)
            product(part(whitened, m, first, n, live), transposed(work.roots[k]), psi, SET)
            for u in range(m):
                _outer(work, part(features, waiting, 0, n, size), whitened, u, first, rows)
                waiting += n
                if waiting >= 2 * PANEL:
                    _add_gram(K, features, waiting, first)
                    waiting = 0
        if k:
            kept = as_matrix(work.kept, n, live)
            for i in range(n):
                for j in range(live):
                    kept[i, j] = where(abs(psi[i, j]) < NEGLIGIBLE, 0, psi[i, j])
            earlier = part(slopes, 0, first, m + n, live)
            product(earlier, transposed(work.dynamics[k - 1]), kept, SET)
    _add_gram(K, features, waiting, first)
    mirror(K)


@kernel
def _enter_rows(work: Block, slopes: Lanes, k: int, rows: int, first: int) -> int:
    """Start the slopes of the rows at step k. Returns the first column that has started."""
    for i in range(rows - 1, -1, -1):
        here = work.steps[i] == k
        if not anywhere((work.steps[i] >= k) | (work.steps[i] < 0)):
            break
        if anywhere(here):
            first, at = min(first, i), work.working[i] * len(slopes)
            for j in range(len(slopes)):
                slopes[j, i] = where(here, gather(work.a, at + j), slopes[j, i])
    return first


@kernel
def _outer(work: Block, out: Lanes, whitened: Lanes, u: int, first: int, rows: int) -> None:
    """The features β_u ψ, from column `first` on."""
    (n, size), m = out.shape, len(work.gains[0])
    for i in range(first, rows):
        beta = ROOT_TWO * work.scale[i] * whitened[u, i]
        for j in range(n):
            out[j, i] = beta * whitened[m + j, i]
    for i in range(rows, size):
        a, b = rows + work.pairs[i - rows, 0], rows + work.pairs[i - rows, 1]
        scale = 1 / ROOT_TWO if a == b else 1.0
        of_a, of_b = scale * whitened[u, a], scale * whitened[u, b]
        for j in range(n):
            out[j, i] = of_a * whitened[m + j, b] + of_b * whitened[m + j, a]


@kernel
def _add_gram(out: Lanes, X: Lanes, count: int, first: int) -> None:
    """Add XᵀX to the lower triangle, for X's first `count` rows, which are zero before `first`."""
    live = len(out) - first
    used = part(X, 0, first, count, live)
    product(part(out, first, first, live, live), transposed(used), used, ADD_LOWER)
