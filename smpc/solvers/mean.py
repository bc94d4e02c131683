"""The mean problem: linear-quadratic, with an optional terminal equality.

Write the mean input as u_k = K_k μ_k + g_k + F_k η_k, where (K, g) is the optimal LQ law and
F_k F_kᵀ = S_k⁻¹. The cost is then a constant plus |η|², and every slack is affine in η. All of
this comes from Riccati recursions, so nothing grows like Aᴺ.
"""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Mask, apply
from smpc.solvers.program import Program

# A terminal direction counts as unreachable below this fraction of the most reachable one.
RANK_TOLERANCE = 1e-9


class MeanMap(NamedTuple):
    """What the mean problem's instances have in common."""

    gains: Array  # K (N, m, n)
    offsets: Array  # g (N, m)
    factors: Array  # F (N, m, m)
    aim: Array  # (N m, n): the least η that moves x_N by a given vector, or nearest to it
    influence: Array  # Z (p, N m): moving η along the terminal equality takes Z η off the slacks
    fixed: Mask  # (p,): half-spaces whose mean and variance no input can change


def mean_map(program: Program) -> MeanMap:
    """Factor the mean problem of `program`."""
    N, n, m = program.B.shape
    gains, offsets, factors = _optimal_law(program)
    response, terminal = _responses(program, gains, factors)
    aim, influence = np.zeros((N * m, len(program.target))), response
    if len(program.target):
        aim, pinned = _terminal_inverse(program, terminal)
        influence = response - (response @ pinned.T) @ pinned

    # Feedback has nothing to act on at a first step whose state is known.
    feedback = response[:, 0 if program.initial_cov.any() else m :]
    dust = RANK_TOLERANCE * np.linalg.norm(response, axis=1)
    mean_fixed = np.linalg.norm(influence, axis=1) <= dust
    influence[mean_fixed] = 0
    fixed = mean_fixed & (np.linalg.norm(feedback, axis=1) <= dust)
    return MeanMap(gains, offsets, factors, np.ascontiguousarray(aim), influence, fixed)


def steer(program: Program, law: MeanMap, starts: Array, targets: Array) -> tuple[Array, Array]:
    """The optimal means `(trials, N+1, n)` and inputs `(trials, N, m)`, without half-spaces.

    Where a target is out of reach, the means end at the nearest state that is not.
    """
    N, n, m = program.B.shape
    means, inputs = np.empty((len(starts), N + 1, n)), np.empty((len(starts), N, m))
    means[:, 0] = starts
    eta = np.zeros_like(inputs)
    for _ in range(3 if len(program.target) else 1):
        for k in range(N):
            inputs[:, k] = apply(law.gains[k], means[:, k]) + law.offsets[k]
            inputs[:, k] += apply(law.factors[k], eta[:, k])
            means[:, k + 1] = apply(program.A[k], means[:, k]) + program.c[k]
            means[:, k + 1] += apply(program.B[k], inputs[:, k])
        if len(program.target):
            eta += apply(law.aim, targets - means[:, N]).reshape(eta.shape)
    return means, inputs


def _optimal_law(program: Program) -> tuple[Array, Array, Array]:
    """The Riccati recursion for the cost-to-go xᵀP x + 2 qᵀx."""
    N, n, m = program.B.shape
    P, q = program.Q[N], -program.Q[N] @ program.reference[N]
    if len(program.target):
        # Constant under the terminal equality, this penalty stabilises an unstable plant.
        weight = (np.diag(program.R[-1]) * program.units.inputs**2).min()
        penalty = np.diag(weight / program.units.states**2)
        P, q = P + penalty, q - penalty @ program.target
    gains, offsets, factors = np.empty((N, m, n)), np.empty((N, m)), np.empty((N, m, m))
    for k in reversed(range(N)):
        A, B, Q, R = program.A[k], program.B[k], program.Q[k], program.R[k]
        F = factors[k] = np.linalg.inv(np.linalg.cholesky(R + B.T @ P @ B)).T
        q = q + P @ program.c[k]
        K = gains[k] = -F @ F.T @ B.T @ P @ A
        offsets[k] = -F @ F.T @ B.T @ q
        closed = A + B @ K
        P, q = Q + K.T @ R @ K + closed.T @ P @ closed, closed.T @ q - Q @ program.reference[k]
    return gains, offsets, factors


def _responses(program: Program, gains: Array, factors: Array) -> tuple[Array, Array]:
    """The derivatives of each half-space's mean `(p, N m)`, and of x_N `(n, N m)`, in η."""
    N, n, m = program.B.shape
    rows = program.rows
    first = np.searchsorted(rows.step, np.arange(N + 2))
    response, state = np.zeros((len(rows.b), N * m)), np.zeros((n, N * m))
    for k in range(N):
        control = gains[k] @ state
        control[:, k * m : (k + 1) * m] = factors[k]
        a = rows.a[first[k] : first[k + 1]]
        response[first[k] : first[k + 1]] = a[:, :n] @ state + a[:, n:] @ control
        state = program.A[k] @ state + program.B[k] @ control
    response[first[N] :] = rows.a[first[N] :, :n] @ state
    return response, state


def _terminal_inverse(program: Program, terminal: Array) -> tuple[Array, Array]:
    """`MeanMap.aim`, and an orthonormal basis of the η that move x_N."""
    sizes = program.units.states
    U, values, pinned = np.linalg.svd(terminal / sizes[:, None], full_matrices=False)
    rank = np.count_nonzero(values > RANK_TOLERANCE * values[0])
    reachable = sizes[:, None] * U[:, :rank]
    if rank == len(sizes):
        nearest = U.T / sizes
    else:
        metric = program.whitening if len(program.whitening) else np.eye(len(sizes))
        nearest = np.linalg.pinv(metric @ reachable) @ metric
    return (pinned[:rank].T / values[:rank]) @ nearest, pinned[:rank]
