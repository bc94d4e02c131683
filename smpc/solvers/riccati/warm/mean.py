"""The `MeanMap` of each lane's own dynamics, as in `smpc.solvers.mean`."""

from smpc.solvers.mean import RANK_TOLERANCE
from smpc.solvers.riccati.warm.arrays import as_matrix, part, transposed
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.evaluate import riccati
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Lanes, maximum, sqrt, where
from smpc.solvers.riccati.warm.small import ADD, SET, clear, copy, product, sum_of_squares


@kernel
def factor(work: Block) -> None:
    N, m, n = work.gains.shape
    clear(as_matrix(work.weight, 1, len(work.weight)))
    clear(work.terminal)
    riccati(work, work.law_root, False)
    _respond(work)
    for k in range(N):
        copy(work.law_gains[k], work.gains[k])
        copy(work.law_factors[k], work.factors[k])
        eta = part(as_matrix(work.eta, N * m, 1), k * m, 0, m, 1)
        product(as_matrix(work.offsets[k], m, 1), work.factors[k], eta, SET)

    t, w, frame = len(work.pinned), len(work.metric), work.frame
    pinned, basis = part(work.following, 0, n + 1, t, N * m), part(frame, 0, w, t, N * m)
    for i in range(t):
        response = work.responses[m + work.pinned[i]]
        work.drift[i] = response[n]
        for j in range(n):
            work.transition[i, j] = response[j]
        for j in range(N * m):
            pinned[i, j], basis[i, j] = response[n + 1 + j], response[n + 1 + j] / work.sizes[i]
            work.drift[i] += pinned[i, j] * work.eta[j]
    _orthonormalise(basis, N * m, RANK_TOLERANCE)
    _control(work, basis)

    # Combine the basis into η whose effects are orthonormal in the metric. They give the nearest.
    square, effects = part(work.stage, 0, 0, t, t), part(frame, 0, 0, t, w)
    product(square, basis, transposed(pinned), SET)
    product(effects, square, transposed(work.metric), SET)
    _orthonormalise(frame, w, 0.0)
    product(square, effects, work.metric, SET)
    product(work.aim, transposed(basis), square, SET)
    product(work.reachable, pinned, work.aim, SET)


@kernel
def _respond(work: Block) -> None:
    """Follow how [u; x] responds to x_0, to c and to η. Sets Z before the terminal equality, and
    the η of the least cost. It leaves `responses` at step N.
    """
    (N, m, n), s = work.gains.shape, work.responses
    slope, eta = as_matrix(work.vector, 1, m + n), as_matrix(work.eta, 1, N * m)
    errors, to_eta = as_matrix(work.other_vector, 1, m + n), part(s, 0, n + 1, m + n, N * m)
    clear(s)
    clear(eta)
    for i in range(n):
        s[m + i, i] = 1
    for k in range(N + 1):
        width = n + 1 + min(k + 1, N) * m
        if k < N:
            product(s, work.gains[k], part(s, m, 0, n, width), SET)
            copy(part(s, 0, width - m, m, m), work.factors[k])
        else:
            clear(part(s, 0, 0, m, width))
        first, count = work.first[k], work.first[k + 1] - work.first[k]
        rows = part(work.a, first, 0, count, m + n)
        product(part(work.influence, first, 0, count, N * m), rows, to_eta, SET)

        for i in range(m + n):
            errors[0, i], slope[0, i] = work.centre[k, i], -work.price[k, i] / 2
            for j in range(i, m + n):
                errors[0, i] -= work.mean_root[k, j, i] * s[j, n]
        product(slope, errors, transposed(work.mean_root[k]), ADD)
        product(eta, slope, to_eta, ADD)
        if k < N:
            product(work.following, work.dynamics[k], part(s, 0, 0, m + n, width), SET)
            copy(part(s, m, 0, n, width), part(work.following, 0, 0, n, width))
            for i in range(n):
                s[m + i, n] += work.c[k, i]


@kernel
def _control(work: Block, basis: Lanes) -> None:
    """Take the terminal equality's part off Z, and find the rows that no input can change."""
    (_, m, n), known = work.gains.shape, True
    for i in range(n):
        known = known and sum_of_squares(work.noise[0, i]) == 0
    for j in range(len(work.influence)):
        row, later = work.influence[j], 0.0
        for i in range(m if known else 0, len(row)):
            later += row[i] * row[i]
        dust = RANK_TOLERANCE**2 * sum_of_squares(row)
        for i in range(len(basis)):
            _remove(row, basis[i], len(row))
        squares = sum_of_squares(row)
        for i in range(len(row)):
            row[i] = where(squares <= dust, 0, row[i])
        work.stiffness[j] = where(squares <= dust, 0, squares / 2)
        work.fixed[j] = where((squares <= dust) & (later <= dust), 1, 0)


@kernel
def _orthonormalise(X: Lanes, width: int, tolerance: float) -> None:
    """Combine X's rows so that their first `width` entries are orthonormal, by Gram-Schmidt.

    A row becomes zero if less than `tolerance` times the longest is left of it.
    """
    longest = 0.0
    for i in range(len(X)):
        longest = maximum(_dot(X[i], X[i], width), longest)
    for i in range(len(X)):
        # The second pass removes the first's rounding.
        for j in range(2 * i):
            _remove(X[i], X[j % i], width)
        squares = _dot(X[i], X[i], width)
        scale = where(squares > tolerance * tolerance * longest, 1 / sqrt(squares), 0)
        for j in range(X.shape[1]):
            X[i, j] *= scale


@kernel
def _remove(x: Lanes, unit: Lanes, width: int) -> None:
    share = _dot(x, unit, width)
    for i in range(len(x)):
        x[i] -= share * unit[i]


@kernel
def _dot(x: Lanes, y: Lanes, width: int) -> Lanes:
    total = 0.0
    for i in range(width):
        total += x[i] * y[i]
    return total
