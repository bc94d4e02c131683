"""Dense algebra on small matrices, in place. At these sizes a BLAS call costs more than its work."""

import math

from smpc.linalg import Array
from smpc.solvers.jit import inlined, kernel


@inlined
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@inlined
def assign(out: Array, x: Array) -> None:
    for i in range(len(out)):
        out[i] = x[i]


@inlined
def add_scaled(out: Array, scale: float, x: Array) -> None:
    """out += scale · x."""
    for i in range(len(out)):
        out[i] += scale * x[i]


@inlined
def copy(out: Array, X: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = X[i, j]


@inlined
def inner(X: Array, Y: Array) -> float:
    """tr XᵀY."""
    total = 0.0
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            total += X[i, j] * Y[i, j]
    return total


@inlined
def quadratic(X: Array, v: Array) -> float:
    """vᵀX v."""
    total = 0.0
    for i in range(X.shape[0]):
        total += v[i] * dot(X[i], v)
    return total


@inlined
def multiply(out: Array, X: Array, Y: Array) -> None:
    """out = X Y."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(X.shape[1]):
                total += X[i, k] * Y[k, j]
            out[i, j] = total


@inlined
def add_symmetric(out: Array, base: Array, X: Array, Y: Array) -> None:
    """out = base + X Y, for a product that is known to be symmetric. `out` may be `base`."""
    for i in range(out.shape[0]):
        for j in range(i + 1):
            total = base[i, j]
            for k in range(X.shape[1]):
                total += X[i, k] * Y[k, j]
            out[i, j] = out[j, i] = total


@kernel
def exceeds(X: Array, level: float, scratch: Array) -> bool:
    """Whether X ≻ level · I, by Cholesky elimination."""
    copy(scratch, X)
    for j in range(len(X)):
        pivot = scratch[j, j] - level
        if not pivot > 0:
            return False
        for i in range(j + 1, len(X)):
            add_scaled(scratch[i], -scratch[i, j] / pivot, scratch[j])
    return math.isfinite(inner(X, X))
