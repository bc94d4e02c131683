"""The policy that a block's multipliers lead to: the spread's gains, and the mean's inputs."""

from smpc.linalg import Array
from smpc.solvers.riccati.warm.arrays import part, transposed
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Lanes, anywhere, sqrt, where
from smpc.solvers.riccati.warm.small import SET, absorb, clear, copy, product, sum_of_squares


@kernel
def riccati(work: Block, weights: Array, valued: bool) -> Lanes:
    """LQR with Σ w_j a_j a_jᵀ added to the `weights` and Λ to the terminal one.

    `stage` is the lower root of the cost of [u; x] from step k on, so its last block is the root
    of P_k. With `stage` = [[L, 0], [Y, ·]], the factor F is L⁻ᵀ and the gain is −F Yᵀ.
    If `valued`, it returns the least cost of the noise.
    """
    N, m, n = work.gains.shape
    stage, columns, F, r = work.stage, work.columns, work.factors, len(work.whitening)
    value = where(work.trial[0] < 0, 0, 0)
    for k in range(N, -1, -1):
        width = n if k < N else r
        if k < N:
            product(columns, transposed(work.dynamics[k]), part(stage, m, m, n, n), SET)
        else:
            clear(part(columns, 0, 0, m, r))
            product(part(columns, m, 0, n, r), transposed(work.whitening), work.terminal, SET)
        for row in range(work.first[k], work.first[k + 1]):
            if anywhere(work.weight[row] > 0):
                scale = sqrt(work.weight[row])
                for i in range(m + n):
                    columns[i, width] = scale * work.a[row, i]
                width += 1
        copy(stage, weights[k])
        absorb(stage, part(columns, 0, 0, m + n, width))
        if valued:
            product(work.lines, transposed(part(stage, m, m, n, n)), work.noise[k], SET)
            for i in range(n):
                value += sum_of_squares(work.lines[i])

        for i in range(m - 1 if k < N else -1, -1, -1):
            inverse = 1 / stage[i, i]
            for j in range(m):
                total = 1.0 if i == j else 0.0
                for c in range(i + 1, j + 1):
                    total -= stage[c, i] * F[k, c, j]
                F[k, i, j] = total * inverse
            for j in range(n):
                total = 0.0
                for c in range(i, m):
                    total -= F[k, i, c] * stage[m + j, c]
                work.gains[k, i, j] = total
    return value


@kernel
def steer(work: Block) -> None:
    """Set the inputs that `follow_mean` needs to follow u = K x + g + F η, with η = aim − Zᵀλ/2."""
    N, m, n = work.gains.shape
    eta, miss = work.eta, work.vector
    push(work, work.pull)
    for i in range(len(work.target)):
        total = work.target[i] - work.drift[i]
        for j in range(n):
            total -= work.transition[i, j] * work.start[j]
        miss[i] = total
    for i in range(N * m):
        total = -eta[i] / 2
        for j in range(len(work.target)):
            total += work.aim[i, j] * miss[j]
        eta[i] = total
    for k in range(N):
        for i in range(m):
            total = work.offsets[k, i]
            for j in range(i, m):
                total += work.law_factors[k, i, j] * eta[k * m + j]
            work.inputs[k, i] = total
        for i in range(n):
            work.means[k, i] = 0


@kernel
def push(work: Block, forces: Lanes) -> None:
    """Set `eta` to Zᵀ`forces`."""
    eta, own = work.eta, len(work.influence) > 0
    for i in range(len(eta)):
        eta[i] = 0
    for j in range(len(forces)):
        force = forces[j]
        for i in range(work.reach[j] if anywhere(abs(force) > 0) else 0):
            eta[i] += force * (work.influence[j, i] if own else work.shared_influence[j, i])
