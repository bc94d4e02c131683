"""Dense algebra on small matrices of lanes, in place."""

from smpc.solvers.riccati.warm.arrays import part
from smpc.solvers.riccati.warm.jit import inlined, kernel
from smpc.solvers.riccati.warm.lanes import Flags, Lanes, anywhere, maximum, sqrt, where

# What `product` does with its result. The last leaves the upper triangle undefined.
SET, ADD, ADD_LOWER = range(3)
# Updates of a large matrix are gathered this many at a time, so that it is read that much less.
PANEL = 8


@kernel
def product(out: Lanes, X: Lanes, Y: Lanes, mode: int) -> None:
    """Set the corner of `out` to X Y, or add that to it.

    It sums two rows by four columns at a time, in registers. At an edge some are the same entry.
    """
    rows, columns = len(X), Y.shape[1]
    for i in range(0, rows, 2):
        j = min(i + 1, rows - 1)
        last = j if mode == ADD_LOWER else columns - 1
        for a in range(0, last + 1, 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            ia = ib = ic = id_ = ja = jb = jc = jd = 0.0
            if mode != SET:
                ia, ib, ic, id_ = out[i, a], out[i, b], out[i, c], out[i, d]
                ja, jb, jc, jd = out[j, a], out[j, b], out[j, c], out[j, d]
            for k in range(len(Y)):
                xi, xj, ya, yb, yc, yd = X[i, k], X[j, k], Y[k, a], Y[k, b], Y[k, c], Y[k, d]
                ia, ib, ic, id_ = ia + xi * ya, ib + xi * yb, ic + xi * yc, id_ + xi * yd
                ja, jb, jc, jd = ja + xj * ya, jb + xj * yb, jc + xj * yc, jd + xj * yd
            out[i, a], out[i, b], out[i, c], out[i, d] = ia, ib, ic, id_
            out[j, a], out[j, b], out[j, c], out[j, d] = ja, jb, jc, jd


@kernel
def copy(out: Lanes, X: Lanes) -> None:
    """Set the corner of `out` to X."""
    for i in range(len(X)):
        for j in range(X.shape[1]):
            out[i, j] = X[i, j]


@kernel
def clear(X: Lanes) -> None:
    for i in range(len(X)):
        for j in range(X.shape[1]):
            X[i, j] = 0


@kernel
def mirror(X: Lanes) -> None:
    """Copy the lower triangle to the upper."""
    for i in range(len(X)):
        for j in range(i):
            X[j, i] = X[i, j]


@inlined
def sum_of_squares(x: Lanes) -> Lanes:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * x[i]
    return total


@kernel
def absorb(L: Lanes, X: Lanes) -> None:
    """Overwrite the lower-triangular L with a root of L Lᵀ + X Xᵀ, by reflections. Spoils X."""
    rows, columns = X.shape
    for j in range(rows):
        extra = sum_of_squares(X[j])
        acts = extra > 1e-200
        diagonal = sqrt(L[j, j] * L[j, j] + extra)
        lead = abs(L[j, j]) + diagonal
        scale = where(acts, 1 / (diagonal * lead), 0)
        sign = where(L[j, j] < 0, -1, 1)
        L[j, j] = where(acts, diagonal, L[j, j])
        for i in range(j + 1, rows):
            share = sign * L[i, j] * lead
            for c in range(columns):
                share += X[i, c] * X[j, c]
            share *= scale
            L[i, j] = where(acts, share * lead - sign * L[i, j], L[i, j])
            for c in range(columns):
                X[i, c] -= share * X[j, c]


@kernel
def definite(X: Lanes) -> Flags:
    """Whether the symmetric X, of at least one row, is positive definite. Spoils it."""
    positive = X[0, 0] > 0
    for j in range(len(X)):
        positive &= X[j, j] > 0
        for i in range(j + 1, len(X)):
            share = X[i, j] / X[j, j]
            for k in range(j + 1, i + 1):
                X[i, k] -= share * X[k, j]
    return positive


@kernel
def diagonalise(X: Lanes, V: Lanes, wanted: Flags) -> None:
    """Rotate the symmetric X to its eigenvalues, by Jacobi's method, and V's columns with it."""
    for _ in range(30):
        done = True
        for i in range(len(X)):
            for j in range(i):
                off = X[i, j]
                turns = wanted & (off * off > 1e-28 * abs(X[i, i] * X[j, j]) + 1e-300)
                if not anywhere(turns):
                    continue
                done, half = False, (X[j, j] - X[i, i]) / 2
                root = sqrt(half * half + off * off)
                tangent = where(turns, off / (half + where(half < 0, -root, root)), 0)
                cosine = 1 / sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                first, second = X[i, i] - tangent * off, X[j, j] + tangent * off
                for k in range(len(X)):
                    a, b = X[i, k], X[j, k]
                    X[i, k] = X[k, i] = cosine * a - sine * b
                    X[j, k] = X[k, j] = sine * a + cosine * b
                    a, b = V[k, i], V[k, j]
                    V[k, i], V[k, j] = cosine * a - sine * b, sine * a + cosine * b
                X[i, i], X[j, j] = first, second
                X[i, j] = X[j, i] = where(turns, 0, off)
        if done:
            return


@kernel
def factor_in_place(J: Lanes, floors: Lanes) -> None:
    """LU without exchanges, for `substitute`. `floors` is scratch.

    Its pivots must be positive in exact arithmetic. One lost to cancellation marks a dependent row,
    and is raised to the rounding level.
    """
    size = len(J)
    for i in range(size):
        floors[i] = 1e-13 * J[i, i] + 1e-200
    for first in range(0, size, PANEL):
        # Eliminate within a panel's own rows and columns, and then from the rest in one product.
        stop = min(first + PANEL, size)
        for j in range(first, stop):
            J[j, j] = inverse = 1 / maximum(J[j, j], floors[j])
            for i in range(j + 1, size):
                J[i, j] = share = -J[i, j] * inverse
                for k in range(j + 1, size if i < stop else stop):
                    J[i, k] += share * J[j, k]
        rest, width = size - stop, stop - first
        left, above = part(J, stop, first, rest, width), part(J, first, stop, width, rest)
        product(part(J, stop, stop, rest, rest), left, above, ADD)


@kernel
def substitute(J: Lanes, x: Lanes) -> None:
    """Overwrite the right side `x` with the solution, given the factored J."""
    for i in range(len(J)):
        total = x[i]
        for k in range(i):
            total += J[i, k] * x[k]
        x[i] = total
    for i in range(len(J) - 1, -1, -1):
        total = x[i]
        for k in range(len(J) - 1, i, -1):
            total -= J[i, k] * x[k]
        x[i] = total * J[i, i]
