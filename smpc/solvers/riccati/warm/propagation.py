"""The exact moments and cost of a block's policies, as in `smpc.standard.propagation`."""

from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Lanes, sqrt
from smpc.solvers.riccati.warm.small import absorb


@kernel
def follow_spread(work: Block) -> None:
    """Σ⁺ = (A + BK) Σ (A + BK)ᵀ + W. Sets each σ, Cov x_N and their cost."""
    N, m, n = work.gains.shape
    K, F, G, L, a = work.gains, work.roots, work.dynamics, work.spread_root, work.a
    joint, moved, cost = work.stage, work.columns, 0.0
    for k in range(N + 1):
        for i in range(n):
            for j in range(n):
                F[k, i, j] = work.noise[k, i, j]
        absorb(F[k], moved, n, n if k else 0)

        # `joint` is a root of Cov [u_k; x_k].
        for j in range(n):
            for i in range(m):
                total = 0.0
                for c in range(j, n if k < N else 0):
                    total += K[k, i, c] * F[k, c, j]
                joint[i, j] = total
            for i in range(n):
                joint[m + i, j] = F[k, i, j]
            for i in range(m + n):
                total = 0.0
                for c in range(i, m + n):
                    total += L[k, c, i] * joint[c, j]
                cost += total * total
            for i in range(n if k < N else 0):
                total = 0.0
                for c in range(m + n):
                    total += G[k, i, c] * joint[c, j]
                moved[i, j] = total

        for row in range(work.first[k], work.first[k + 1]):
            variance = work.floor[row]
            for j in range(n):
                total = 0.0
                for c in range(m + n):
                    total += a[row, c] * joint[c, j]
                variance += total * total
            work.sigma[row] = sqrt(variance)
    work.spread_cost[0] = cost

    for i in range(len(work.whitening)):
        for j in range(n):
            total = 0.0
            for c in range(j, n):
                total += work.whitening[i, c] * F[N, c, j]
            moved[i, j] = total
        for j in range(i + 1):
            total = 0.0
            for c in range(n):
                total += moved[i, c] * moved[j, c]
            work.terminal_cov[i, j] = work.terminal_cov[j, i] = total


@kernel
def follow_mean(work: Block, gains: Lanes) -> None:
    """Follow u = v_k + K_k (x − μ_k) from the start. Sets v, μ, the slacks and the whole cost."""
    N, m, n = gains.shape
    inputs, means, G, L, a = work.inputs, work.means, work.dynamics, work.mean_root, work.a
    s, x = work.vector, work.other_vector
    cost = size = work.spread_cost[0]
    for i in range(n):
        x[i] = work.start[i]
    for k in range(N + 1):
        for i in range(m):
            total = 0.0
            if k < N:
                for j in range(n):
                    total += gains[k, i, j] * (x[j] - means[k, j])
                inputs[k, i] = total = inputs[k, i] + total
            s[i] = total
        for i in range(n):
            s[m + i] = means[k, i] = x[i]
        for i in range(n if k < N else 0):
            total = work.c[k, i]
            for j in range(m + n):
                total += G[k, i, j] * s[j]
            x[i] = total

        squares, price = work.extra_cost[k], 0.0
        for i in range(m + n):
            total = -work.centre[k, i]
            for j in range(i, m + n):
                total += L[k, j, i] * s[j]
            squares += total * total
            price += work.price[k, i] * s[i]
        cost, size = cost + squares + price, size + squares + abs(price)
        for row in range(work.first[k], work.first[k + 1]):
            total = work.b[row]
            for j in range(m + n):
                total -= a[row, j] * s[j]
            work.slack[row] = total
    work.cost[0], work.magnitude[0] = cost, size
