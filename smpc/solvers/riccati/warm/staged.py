"""The system of `dense.py` by a Riccati recursion, in time that is linear in the horizon.

M and K are Gram matrices of responses to the inputs. So with μ = M (d + h), the system asks for the
changes y of the mean's inputs and of the gains, both whitened, that minimise

    |y|²/2 + Σ_j (b − μ − ρ)²/(2Y) − κρ²/2 − gρ − hμ

That is an LQ problem. A stage's unknown is a matrix: its rows are [η; x], its first n columns the
change of the response to each column of the root of Cov x, and its last the change of the mean.
Here `working` lists all rows in order, and those outside the working set have no step.
"""

from smpc.solvers.riccati.warm.arrays import as_matrix, part, transposed
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.curvature import ROOT_TWO
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Flags, Lanes, anywhere, maximum, where
from smpc.solvers.riccati.warm.small import ADD, SET, clear, copy, mirror, product

SPREAD, MEAN = range(2)


@kernel
def factor_staged(work: Block, size: int) -> None:
    (N, free, d), H = work.pivots.shape, work.hessian
    P, states = part(H, free, free, d - free, d - free), d - free
    half, turned = as_matrix(work.carried[0], d, states), as_matrix(work.carried[1], states, d)
    for k in range(N, -1, -1):
        _laws(work, k)
        if k < N:
            _transition(work, k)
            copy(as_matrix(work.carried[1], states, states), P)
            _carry(work, k, work.carried[0], work.carried[1], states, True)
            copy(turned, transposed(half))
            _carry(work, k, as_matrix(H, 1, d * d)[0], work.carried[1], d, True)
        else:
            clear(H)
        for i in range(work.first[k], work.first[k + 1] if k < N else size):
            if anywhere(_present(work, i)):
                _features(work, k, i)
                _weigh(work, i)
        for j in range(free if k < N else 0):
            inverse = work.pivots[k, j, j] = 1 / maximum(H[j, j] + 1, 1e-13)
            for i in range(j + 1, d):
                share = work.pivots[k, j, i] = H[i, j] * inverse
                for c in range(j + 1, i + 1):
                    H[i, c] -= share * H[c, j]
        mirror(P)


@kernel
def solve_staged(work: Block, size: int) -> None:
    """As `solve_dense`."""
    (N, free, d), rows = work.pivots.shape, len(work.b)
    v, other, b = work.path[0], work.path[1], work.change
    line, states = as_matrix(v, 1, d), part(work.path, 0, free, 1, d - free)
    for k in range(N, -1, -1):
        if k < N:
            copy(part(work.path, 1, 0, 1, d - free), states)
            _carry(work, k, v, other, 1, True)
        else:
            clear(line)
        for i in range(work.first[k], work.first[k + 1] if k < N else size):
            present = _present(work, i)
            if anywhere(present):
                pull = where(present, b[i] / work.yields[i], 0)
                of_spread, of_mean = pull + work.goal[i], pull + (work.x[i] if i < rows else 0)
                for c in range(d):
                    v[c] += of_spread * work.row_features[i, SPREAD, c]
                    v[c] += of_mean * work.row_features[i, MEAN, c]
        for j in range(free if k < N else 0):
            work.free[k, j] = v[j] * work.pivots[k, j, j]
            for i in range(j + 1, d):
                v[i] -= work.pivots[k, j, i] * v[j]

    clear(line)
    for k in range(N + 1):
        for j in range(free - 1, -1, -1):
            total = work.free[k, j] if k < N else 0.0
            for i in range(j + 1, d if k < N else 0):
                total -= work.pivots[k, j, i] * v[i]
            v[j] = total
        for i in range(work.first[k], work.first[k + 1] if k < N else size):
            of_spread, of_mean, present = 0.0, 0.0, _present(work, i)
            for c in range(d if anywhere(present) else 0):
                of_spread += work.row_features[i, SPREAD, c] * v[c]
                of_mean += work.row_features[i, MEAN, c] * v[c]
            b[i] = where(present, (b[i] - of_mean - of_spread) / work.yields[i], 0)
            work.condition[i] = of_spread
        if k < N:
            _carry(work, k, other, v, 1, False)
            copy(states, part(work.path, 1, 0, 1, d - free))


@kernel
def _present(work: Block, i: int) -> Flags:
    return work.steps[i] >= 0 if i < len(work.b) else work.trial[0] >= 0


@kernel
def _laws(work: Block, k: int) -> None:
    (N, m, n), spread, mean = work.gains.shape, work.laws[SPREAD], work.laws[MEAN]
    clear(spread)
    clear(mean)
    for i in range(n):
        spread[m + i, m + i] = mean[m + i, m + i] = 1
    for i in range(m if k < N else 0):
        for j in range(m):
            spread[i, j], mean[i, j] = work.factors[k, i, j], work.law_factors[k, i, j] / ROOT_TWO
        for j in range(n):
            spread[i, m + j], mean[i, m + j] = work.gains[k, i, j], work.law_gains[k, i, j]


@kernel
def _transition(work: Block, k: int) -> None:
    """A response moves on by the closed loop, and turns by the Q with L⁺ Q = (A + BK) L."""
    (_, m, n), following = work.gains.shape, work.roots[k + 1]
    closed, Q = work.closed[k], work.turns[k]
    product(work.law_closed[k], work.dynamics[k], work.laws[MEAN], SET)
    product(closed, work.dynamics[k], work.laws[SPREAD], SET)
    product(Q, part(closed, 0, m, n, n), work.roots[k], SET)
    for i in range(n):
        for j in range(n):
            total = Q[i, j]
            for c in range(i):
                total -= following[i, c] * Q[c, j]
            Q[i, j] = where(abs(total) < 2 * abs(following[i, i]), total / following[i, i], 0)


@kernel
def _carry(work: Block, k: int, out: Lanes, given: Lanes, width: int, back: bool) -> None:
    """Apply step k's transition, or its transpose if `back`, to `width` unknowns side by side."""
    closed, of_mean, Q = work.closed[k], work.law_closed[k], work.turns[k]
    if back:
        closed, of_mean, Q = transposed(closed), transposed(of_mean), transposed(Q)
    (after, before), n = closed.shape, len(Q)
    X, result = as_matrix(given, before, (n + 1) * width), as_matrix(out, after, (n + 1) * width)
    turned = as_matrix(work.carried[2], before, n * width)
    for i in range(before):
        product(as_matrix(turned[i], n, width), Q, as_matrix(X[i], n, width), SET)
    product(result, closed, turned, SET)
    product(
        part(result, 0, n * width, after, width), of_mean, part(X, 0, n * width, before, width), SET
    )


@kernel
def _features(work: Block, k: int, i: int) -> None:
    """How a row's slack and σ, or an entry of G, depend on the stage's unknown."""
    (_, m, n), rows, out = work.gains.shape, len(work.b), work.row_features[i]
    slopes, whitened = as_matrix(work.vector, 1, m + n), as_matrix(work.other_vector, 1, n)
    of_spread, of_mean = as_matrix(out[SPREAD], m + n, n + 1), as_matrix(out[MEAN], m + n, n + 1)
    clear(out)
    if i < rows:
        a, present = part(work.a, i, 0, 1, m + n), where(work.steps[i] < 0, 0, 1)
        product(slopes, a, work.laws[MEAN], SET)
        for j in range(m + n):
            of_mean[j, n] = present * slopes[0, j]
        product(slopes, a, work.laws[SPREAD], SET)
        product(whitened, part(slopes, 0, m, 1, n), work.roots[k], SET)
        for c in range(n):
            whitened[0, c] *= ROOT_TWO * work.scale[i]
        product(of_spread, transposed(slopes), whitened, SET)
        return
    for side in range(2):
        own, other = work.pairs[i - rows, side], work.pairs[i - rows, 1 - side]
        direction = part(slopes, 0, 0, 1, n)
        product(
            direction,
            transposed(part(work.basis, 0, other, len(work.basis), 1)),
            work.whitening,
            SET,
        )
        product(whitened, direction, work.roots[k], SET)
        product(
            direction, transposed(part(work.basis, 0, own, len(work.basis), 1)), work.whitening, SET
        )
        for c in range(n if own == other else 0):
            whitened[0, c] = whitened[0, c] / ROOT_TWO
        product(part(of_spread, m, 0, n, n), transposed(direction), whitened, ADD)


@kernel
def _weigh(work: Block, i: int) -> None:
    """Add a row's (μ + ρ)²/Y − κρ² to the stage's Hessian."""
    H, features = work.hessian, work.row_features[i]
    stiffness, coupling = 1 / work.yields[i], work.coupling[i] if i < len(work.b) else 0.0
    for a in range(len(H)):
        both = stiffness * (features[SPREAD, a] + features[MEAN, a])
        of_spread = both - coupling * features[SPREAD, a]
        for c in range(a + 1):
            H[a, c] += of_spread * features[SPREAD, c] + both * features[MEAN, c]
