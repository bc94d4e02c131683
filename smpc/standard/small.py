"""Dense algebra on small matrices, in place. At these sizes a BLAS call costs more than its work.

Sizes are explicit where a caller may know them at compile time, or uses a corner of a buffer.
"""

import math

import numpy as np

from smpc.linalg import Array
from smpc.standard.jit import inlined, kernel, library_call, vectorised

# BLAS wins above about this many multiplications.
BLAS_WORK = 100_000


@inlined
def dot(x: Array, y: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += x[i] * y[i]
    return total


@vectorised
def long_dot(x: Array, y: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += x[i] * y[i]
    return total


@inlined
def add_scaled(out: Array, scale: float, x: Array, size: int) -> None:
    """out += scale · x."""
    for i in range(size):
        out[i] += scale * x[i]


@inlined
def assign(out: Array, x: Array, size: int) -> None:
    for i in range(size):
        out[i] = x[i]


@inlined
def fill(out: Array, value: float) -> None:
    for i in range(out.size):
        out.flat[i] = value


@inlined
def copy(out: Array, X: Array, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            out[i, j] = X[i, j]


@inlined
def set_identity(out: Array, scale: float) -> None:
    fill(out, 0.0)
    for i in range(len(out)):
        out[i, i] = scale


@inlined
def multiply(out: Array, X: Array, Y: Array, rows: int, inner: int, columns: int) -> None:
    """out = X Y."""
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += X[i, k] * Y[k, j]
            out[i, j] = total


@inlined
def weighted_square(root: Array, X: Array, rows: int, columns: int) -> float:
    """|LᵀX|², the sum of squares, for a lower-triangular L."""
    total = 0.0
    for j in range(columns):
        for i in range(rows):
            entry = 0.0
            for k in range(i, rows):
                entry += root[k, i] * X[k, j]
            total += entry * entry
    return total


@inlined
def absorb(L: Array, X: Array, rows: int, columns: int) -> None:
    """Overwrite the lower-triangular L with a root of L Lᵀ + X Xᵀ, by reflections. Spoils X."""
    for j in range(rows):
        extra = dot(X[j], X[j], columns)
        if extra < 1e-200:
            continue
        diagonal = math.sqrt(L[j, j] ** 2 + extra)
        lead = L[j, j] + diagonal
        scale = 1 / (diagonal * lead)
        L[j, j] = diagonal
        for i in range(j + 1, rows):
            share = scale * (L[i, j] * lead + dot(X[i], X[j], columns))
            L[i, j] = share * lead - L[i, j]
            add_scaled(X[i], -share, X[j], columns)


@library_call
def gram(out: Array, X: Array) -> None:
    """out = X Xᵀ."""
    rows, columns = X.shape
    if rows * rows * columns > BLAS_WORK:
        np.dot(X, X.T, out)
        return
    for i in range(rows):
        for j in range(i + 1):
            out[i, j] = out[j, i] = long_dot(X[i], X[j], columns)


@kernel
def congruence(out: Array, X: Array, V: Array, scratch: Array) -> None:
    """out = VᵀX V. `out` may be `X`."""
    size = len(X)
    multiply(scratch, X, V, size, size, size)
    multiply(out, V.T, scratch, size, size, size)


@kernel
def cholesky(X: Array, shift: float) -> bool:
    """Overwrite X with the lower root of X + shift · I. False if that is not positive definite."""
    for j in range(len(X)):
        pivot = X[j, j] + shift - dot(X[j], X[j], j)
        if not 0 < pivot < math.inf:
            return False
        X[j, j] = math.sqrt(pivot)
        for i in range(j + 1, len(X)):
            X[i, j] = (X[i, j] - dot(X[i], X[j], j)) / X[j, j]
            X[j, i] = 0.0
    return True


@kernel
def diagonalise(X: Array, V: Array) -> None:
    """Rotate the symmetric X to its eigenvalues, by Jacobi's method, and V's columns with it."""
    size = len(X)
    for _ in range(30):
        done = True
        for i in range(size):
            for j in range(i):
                if X[i, j] ** 2 > 1e-28 * abs(X[i, i] * X[j, j]) + 1e-300:
                    done = False
                    _rotate(X, V, i, j)
        if done:
            return


@inlined
def _rotate(X: Array, V: Array, i: int, j: int) -> None:
    """Zero X[i, j]."""
    off, half = X[i, j], (X[j, j] - X[i, i]) / 2
    tangent = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    sine = tangent * cosine
    first, second = X[i, i] - tangent * off, X[j, j] + tangent * off
    for k in range(len(X)):
        a, b = X[i, k], X[j, k]
        X[i, k] = X[k, i] = cosine * a - sine * b
        X[j, k] = X[k, j] = sine * a + cosine * b
        V[k, i], V[k, j] = cosine * V[k, i] - sine * V[k, j], sine * V[k, i] + cosine * V[k, j]
    X[i, i], X[j, j], X[i, j], X[j, i] = first, second, 0.0, 0.0


@kernel
def factorise(X: Array, size: int, peaks: Array) -> None:
    """LU in place, without exchanges, for a matrix whose pivots are positive in exact arithmetic.

    A pivot lost to cancellation marks a dependent row, and is raised to the rounding level.
    """
    fill(peaks[:size], 0.0)
    for j in range(size):
        X[j, j] = max(X[j, j], 1e-13 * peaks[j] + 1e-200)
        inverse, tail = 1 / X[j, j], X[j, j + 1 :]
        for i in range(j + 1, size):
            if X[i, j] != 0:
                X[i, j] *= inverse
                peaks[i] = max(peaks[i], X[i, i])
                add_scaled(X[i, j + 1 :], -X[i, j], tail, size - j - 1)


@kernel
def substitute(X: Array, size: int, vector: Array) -> None:
    """Solve in place with the factors from `factorise`."""
    for i in range(size):
        vector[i] -= long_dot(X[i], vector, i)
    for i in range(size - 1, -1, -1):
        vector[i] = (vector[i] - long_dot(X[i, i + 1 :], vector[i + 1 :], size - i - 1)) / X[i, i]
