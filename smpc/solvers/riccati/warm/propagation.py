"""The exact moments and cost of a block's policies, as in `smpc.standard.propagation`."""

from smpc.solvers.riccati.warm.arrays import part, transposed
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Lanes, sqrt
from smpc.solvers.riccati.warm.small import SET, absorb, clear, copy, product, sum_of_squares


@kernel
def follow_spread(work: Block) -> None:
    """Σ⁺ = (A + BK) Σ (A + BK)ᵀ + W. Sets each σ, Cov x_N and their cost."""
    (N, m, n), r = work.gains.shape, len(work.whitening)
    # `joint` is a root of Cov [u_k; x_k], and `lines` holds its products.
    joint, lines, cost = part(work.stage, 0, 0, m + n, n), work.lines, 0.0
    for k in range(N + 1):
        F, first, count = work.roots[k], work.first[k], work.first[k + 1] - work.first[k]
        copy(F, work.noise[k])
        if k:
            product(lines, work.dynamics[k - 1], joint, SET)
            absorb(F, part(lines, 0, 0, n, n))
        copy(part(joint, m, 0, n, n), F)
        if k < N:
            product(joint, work.gains[k], F, SET)
        else:
            clear(part(joint, 0, 0, m, n))

        product(lines, transposed(work.spread_root[k]), joint, SET)
        for i in range(m + n):
            cost += sum_of_squares(lines[i])
        product(lines, part(work.a, first, 0, count, m + n), joint, SET)
        for i in range(count):
            work.sigma[first + i] = sqrt(sum_of_squares(lines[i]) + work.floor[first + i])
    work.spread_cost[0] = cost
    whitened = part(lines, 0, 0, r, n)
    product(whitened, work.whitening, work.roots[N], SET)
    product(work.terminal_cov, whitened, transposed(whitened), SET)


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
