"""The mean problem: linear-quadratic, with an optional terminal equality.

Write the mean input as u_k = K_k μ_k + g_k + F_k η_k, where (K, g) is the optimal LQ law and
F_k F_kᵀ = S_k⁻¹. The cost is then a constant plus |η|², and every slack is affine in η. All of
this comes from Riccati recursions, so nothing grows like Aᴺ.
"""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Mask
from smpc.standard.lq import cost_to_go, within_range
from smpc.standard.program import Program

# A terminal direction counts as unreachable below this fraction of the most reachable one.
RANK_TOLERANCE = 1e-9


class MeanMap(NamedTuple):
    """What the mean problem's instances have in common."""

    gains: Array  # K (N, m, n)
    offsets: Array  # g (N, m)
    factors: Array  # F (N, m, m)
    aim: (
        Array  # (N m, t): the least η that moves the pinned x_N by a given vector, or nearest to it
    )
    reachable: Array  # (t, t): the part of a given vector by which x_N can be moved
    influence: Array  # Z (p, N m): moving η along the terminal equality takes Z η off the slacks
    stiffness: Array  # (p,): |Z_j|²/2, the slack that a unit of a row's own multiplier buys
    fixed: Mask  # (p,): half-spaces whose mean and variance no input can change


@within_range()
def mean_map(program: Program) -> MeanMap:
    """Factor the mean problem of `program`."""
    N, _, m = program.B.shape
    _, _, gains, offsets, factors = cost_to_go(program, _terminal_penalty(program))
    response, terminal = _responses(program, gains, factors)
    terminal = terminal[program.pinned]
    aim, influence = np.zeros((N * m, len(program.target))), response
    if len(program.target):
        aim, pinned = _terminal_inverse(program, terminal)
        influence = response - (response @ pinned.T) @ pinned

    # Feedback has nothing to act on at a first step whose state is known.
    feedback = response[:, 0 if program.noise[0].any() else m :]
    dust = RANK_TOLERANCE * np.linalg.norm(response, axis=1)
    mean_fixed = np.linalg.norm(influence, axis=1) <= dust
    influence[mean_fixed] = 0
    fixed = mean_fixed & (np.linalg.norm(feedback, axis=1) <= dust)
    stiffness = (influence**2).sum(axis=1) / 2
    return MeanMap(
        gains,
        offsets,
        factors,
        aim,
        np.ascontiguousarray(terminal @ aim),
        influence,
        stiffness,
        fixed,
    )


def _terminal_penalty(program: Program) -> Array | None:
    """Constant under the terminal equality, this penalty stabilises an unstable plant."""
    if not len(program.target):
        return None
    inputs = program.units.inputs
    weight = ((program.mean_root[-2, : len(inputs)] ** 2).sum(axis=1) * inputs**2).min()
    return weight / program.units.states[program.pinned] ** 2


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
    sizes = program.units.states[program.pinned]
    U, values, pinned = np.linalg.svd(terminal / sizes[:, None], full_matrices=False)
    rank = np.count_nonzero(values > RANK_TOLERANCE * values[0])
    reachable = sizes[:, None] * U[:, :rank]
    if rank == len(sizes):
        nearest = U.T / sizes
    else:
        metric = program.whitening[:, program.pinned]
        metric = metric if metric.any(axis=0).all() else np.eye(len(sizes))
        nearest = np.linalg.pinv(metric @ reachable) @ metric
    return (pinned[:rank].T / values[:rank]) @ nearest, pinned[:rank]
