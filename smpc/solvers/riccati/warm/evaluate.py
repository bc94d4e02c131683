"""The policy that a block's multipliers lead to: the spread's gains, and the mean's inputs."""

from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Lanes, anywhere, sqrt
from smpc.solvers.riccati.warm.small import absorb


@kernel
def riccati(work: Block) -> None:
    """LQR with Σ w_j a_j a_jᵀ added to the weights and Λ to the terminal one.

    `stage` is the lower root of the cost of [u; x] from step k on, so its last block is the root
    of P_k. With `stage` = [[L, 0], [Y, ·]], the factor F is L⁻ᵀ and the gain is −F Yᵀ.
    """
    N, m, n = work.gains.shape
    stage, columns, F, r = work.stage, work.columns, work.factors, len(work.whitening)
    for k in range(N, -1, -1):
        width = n if k < N else r
        for i in range(m + n):
            for j in range(width):
                total = 0.0
                if k < N:
                    for c in range(j, n):
                        total += work.dynamics[k, c, i] * stage[m + c, m + j]
                elif i >= m:
                    for c in range(r):
                        total += work.whitening[c, i - m] * work.terminal[c, j]
                columns[i, j] = total
        for row in range(work.first[k], work.first[k + 1]):
            if anywhere(work.weight[row] > 0):
                scale = sqrt(work.weight[row])
                for i in range(m + n):
                    columns[i, width] = scale * work.a[row, i]
                width += 1
        for i in range(m + n):
            for j in range(i + 1):
                stage[i, j] = work.spread_root[k, i, j]
        absorb(stage, columns, m + n, width)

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
                total += work.mean_factors[k, i, j] * eta[k * m + j]
            work.inputs[k, i] = total
        for i in range(n):
            work.means[k, i] = 0


@kernel
def push(work: Block, forces: Lanes) -> None:
    """Set `eta` to Zᵀ`forces`, by one pass back."""
    N, m, n = work.gains.shape
    slope, started = work.vector, False
    for i in range(m + n):
        slope[i] = 0
    for k in range(N, -1, -1):
        for row in range(work.first[k], work.first[k + 1]):
            if work.stiffness[row] > 0 and anywhere(abs(forces[row]) > 0):
                started = True
                for i in range(m + n):
                    slope[i] += forces[row] * work.a[row, i]
        if started:
            step_back(work, work.mean_gains, work.mean_factors, k, work.eta)
        elif k < N:
            for i in range(m):
                work.eta[k * m + i] = 0
    if started:
        project(work, work.eta)


@kernel
def step_back(work: Block, gains: Lanes, factors: Lanes, k: int, beta: Lanes) -> None:
    """`vector` holds the slope of a function in [u_k; x_k]. Set its closed-loop slopes in η_k, in
    `beta`, and in x_k, in `other_vector`. Then make `vector` that in [u; x] a step earlier.
    """
    N, m, n = gains.shape
    slope, psi, acting = work.vector, work.other_vector, m if k < N else 0
    for i in range(acting):
        total = 0.0
        for j in range(i + 1):
            total += factors[k, j, i] * slope[j]
        beta[k * m + i] = total
    for i in range(n):
        total = slope[m + i]
        for j in range(acting):
            total += gains[k, j, i] * slope[j]
        psi[i] = total
    for i in range(m + n if k else 0):
        total = 0.0
        for j in range(n):
            total += work.dynamics[k - 1, j, i] * psi[j]
        slope[i] = total


@kernel
def project(work: Block, eta: Lanes) -> None:
    """Remove the part of `eta` that would move the pinned x_N."""
    basis = work.pinning
    for i in range(len(basis)):
        total = 0.0
        for j in range(basis.shape[1]):
            total += basis[i, j] * eta[j]
        for j in range(basis.shape[1]):
            eta[j] -= total * basis[i, j]
