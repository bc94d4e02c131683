"""The linear-quadratic law of a program without its constraints."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array, apply, square, transpose
from smpc.standard.program import Program


class CostToGo(NamedTuple):
    """xᵀP_k x + 2 q_kᵀx, and the law u = K_k x + g_k that attains it."""

    P: Array
    q: Array
    gains: Array
    offsets: Array
    factors: Array


@contextmanager
def within_range() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError):
        cause = "over this many steps the state or its cost grows beyond floating-point precision"
        raise InputError("horizon", f"{cause}; shorten it, or check A, B and the weights") from None


@within_range()
def cost_to_go(program: Program, penalty: Array | None = None) -> CostToGo:
    """The LQ law without constraints. `penalty (t,)` weighs the distance from the target."""
    N, n, m = program.B.shape
    W, h = square(program.mean_root), half_gradient(program, 0 * program.centre)
    P, q = W[:, m:, m:].copy(), h[:, m:].copy()
    if penalty is not None:
        P[N, program.pinned, program.pinned] += penalty
        q[N, program.pinned] -= penalty * program.target
    gains, offsets, factors = np.empty((N, m, n)), np.empty((N, m)), np.empty((N, m, m))
    for k in reversed(range(N)):
        A, B, R, S = program.A[k], program.B[k], W[k, :m, :m], W[k, :m, m:]
        F = factors[k] = np.linalg.inv(np.linalg.cholesky(R + B.T @ P[k + 1] @ B)).T
        slope = q[k + 1] + P[k + 1] @ program.c[k]
        K = gains[k] = -F @ F.T @ (S + B.T @ P[k + 1] @ A)
        offsets[k] = -F @ F.T @ (h[k, :m] + B.T @ slope)
        closed, weighted = A + B @ K, K.T @ program.mean_root[k, :m] + program.mean_root[k, m:]
        P[k] = square(weighted) + closed.T @ P[k + 1] @ closed
        q[k] += K.T @ h[k, :m] + closed.T @ slope
    return CostToGo(P, q, gains, offsets, factors)


def spread_cost_to_go(program: Program) -> CostToGo:
    """The same for the spread's weights. Only `P` and `gains` mean anything."""
    return cost_to_go(program._replace(mean_root=program.spread_root))


def half_gradient(program: Program, path: Array) -> Array:
    """Half the gradient of each step's mean cost, at `path (N+1, m+n)`."""
    L = program.mean_root
    return apply(L, apply(transpose(L), path) - program.centre) + program.price / 2
