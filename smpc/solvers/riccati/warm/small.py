"""Dense algebra on small matrices of lanes, in place."""

from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Flags, Lanes, anywhere, maximum, sqrt, where


@kernel
def absorb(L: Lanes, X: Lanes, rows: int, columns: int) -> None:
    """Overwrite the lower-triangular L with a root of L Lᵀ + X Xᵀ, by reflections. Spoils X."""
    for j in range(rows):
        extra = 0.0
        for c in range(columns):
            extra += X[j, c] * X[j, c]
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
def congruence(out: Lanes, X: Lanes, V: Lanes, scratch: Lanes) -> None:
    """out = VᵀX V, for a symmetric X. `out` may be `X`."""
    _product(scratch, X, V)
    _product(out, V, scratch)


@kernel
def _product(out: Lanes, X: Lanes, Y: Lanes) -> None:
    """out = XᵀY."""
    for i in range(len(X)):
        for j in range(len(X)):
            total = 0.0
            for k in range(len(X)):
                total += X[k, i] * Y[k, j]
            out[i, j] = total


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
def solve_in_place(X: Lanes, vector: Lanes) -> None:
    """By LU without exchanges, for a matrix whose pivots are positive in exact arithmetic.

    A pivot lost to cancellation marks a dependent row, and is raised to the rounding level.
    """
    size = len(X)
    for i in range(size):
        # Row i of both factors, from the rows of U above it. Its diagonal ends up inverted.
        peak = X[i, i]
        for j in range(i):
            share = X[i, j] * X[j, j]
            if anywhere(abs(share) > 0):
                for k in range(j + 1, size):
                    X[i, k] -= share * X[j, k]
                vector[i] -= share * vector[j]
                peak = maximum(peak, X[i, i])
        X[i, i] = 1 / maximum(X[i, i], 1e-13 * peak + 1e-200)
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for k in range(i + 1, size):
            total -= X[i, k] * vector[k]
        vector[i] = total * X[i, i]
