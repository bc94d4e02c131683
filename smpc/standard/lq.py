"""The linear-quadratic law of a program without its constraints."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array, apply, square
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
    """The LQ law without constraints. `penalty` weighs the distance from the nominal target."""
    N, n, m = program.B.shape
    Q, R = square(program.Q_root), square(program.R_root)
    P, q = Q.copy(), -apply(Q, program.reference)
    if penalty is not None:
        P[N] += penalty
        q[N] -= penalty @ program.target
    gains, offsets, factors = np.empty((N, m, n)), np.empty((N, m)), np.empty((N, m, m))
    for k in reversed(range(N)):
        A, B = program.A[k], program.B[k]
        F = factors[k] = np.linalg.inv(np.linalg.cholesky(R[k] + B.T @ P[k + 1] @ B)).T
        steering = -F @ F.T @ B.T
        slope = q[k + 1] + P[k + 1] @ program.c[k]
        K = gains[k] = steering @ P[k + 1] @ A
        offsets[k] = steering @ slope
        closed = A + B @ K
        P[k] += K.T @ R[k] @ K + closed.T @ P[k + 1] @ closed
        q[k] += closed.T @ slope
    return CostToGo(P, q, gains, offsets, factors)
