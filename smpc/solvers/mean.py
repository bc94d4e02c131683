"""The mean problem: linear-quadratic, with an optional terminal equality.

Write the mean input as u_k = K_k μ_k + g_k + F_k η_k, where (K, g) is the optimal LQ law and
F_k F_kᵀ = S_k⁻¹. The cost is then a constant plus |η|², and every slack is affine in η. All of
this comes from Riccati recursions, so nothing grows like Aᴺ.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Mask, apply
from smpc.standard.feasibility import violated
from smpc.standard.lq import (
    Feedback,
    Terms,
    by_term,
    descent,
    half_gradient,
    riccati,
    roll_out,
    row_terms,
    sensitivities,
    terminal_terms,
    within_range,
)
from smpc.standard.program import Instances, Policies, Program, empty_answers
from smpc.standard.propagation import follow_spread, outcome

# A terminal direction counts as unreachable below this fraction of the most reachable one.
RANK_TOLERANCE = 1e-9


class Control(NamedTuple):
    """What the inputs can do about each half-space."""

    influence: Array  # Z (p, N m): moving η along the terminal equality takes Z η off the slacks
    stiffness: Array  # |Z_j|²/2, the slack that a unit of a row's own multiplier buys
    forgone: Array  # (p, rank): the combination of the pins that the equality takes off each row
    fixed: Mask  # half-spaces whose mean and variance no input can change


class MeanMap:
    """What the mean problem's instances have in common.

    Attributes
    ----------
    feedback, offsets
        The law, under the terminal `penalty`.
    drift, transition : (t,), (t, n)
        With η = 0, the pinned x_N is drift + transition x_0.
    aim : (N m, t)
        The least η that moves the pinned x_N by a given vector, or nearest to it.
    reachable : (t, t)
        The part of a given vector by which it can be moved.
    pins, basis : Terms, (rank, N m)
        Its independent directions that η moves, and their derivatives in η, which are orthonormal.
    """

    @within_range()
    def __init__(self, program: Program) -> None:
        self.program = program
        (N, n, m), units = program.B.shape, program.units
        sizes, select = units.states[program.pinned], np.eye(n)[program.pinned]
        self.penalty = terminal_penalty(program)
        self.feedback = feedback = riccati(program, program.mean_root, self.penalty)

        path = roll_out(program, feedback, np.zeros(n), np.zeros((N, m)))
        slopes = half_gradient(program, path)
        slopes[N] += (self.penalty.a**2).T @ (select @ path[N, m:] - program.target)
        self.offsets = apply(feedback.factors, descent(program, feedback, slopes)[0])
        self.drift = select @ roll_out(program, feedback, np.zeros(n), self.offsets)[N, m:]

        beta, psi = sensitivities(program, feedback, terminal_terms(program, select))
        terminal, self.transition = by_term(beta), psi[0].copy()
        U, values, basis = np.linalg.svd(terminal / sizes[:, None], full_matrices=False)
        rank = np.count_nonzero(values > RANK_TOLERANCE * values.max(initial=0))
        self.pins = terminal_terms(program, ((U[:, :rank] / values[:rank]).T / sizes) @ select)
        self.basis = basis[:rank]
        self.aim = (self.basis.T / values[:rank]) @ _nearest(program, U[:, :rank])
        self.reachable = terminal @ self.aim

    @cached_property
    @within_range()
    def control(self) -> Control:
        """It is left until a half-space is violated, since it can cost more than all the rest."""
        program = self.program
        influence = _responses(program, self.feedback)
        # Feedback has nothing to act on at a first step whose state is known.
        later = influence[:, 0 if program.noise[0].any() else program.B.shape[2] :]
        dust = RANK_TOLERANCE**2 * np.vecdot(influence, influence)
        spread_fixed = np.vecdot(later, later) <= dust
        forgone = influence @ self.basis.T
        if len(self.basis):
            influence -= forgone @ self.basis
        squares = np.vecdot(influence, influence)
        mean_fixed = squares <= dust
        influence[mean_fixed] = squares[mean_fixed] = 0
        return Control(influence, squares / 2, forgone, mean_fixed & spread_fixed)

    def path(self, start: Array, target: Array) -> Array:
        """The optimal [u; x] without half-spaces. It ends as near to `target` as it can."""
        eta = self.aim @ (target - self.drift - self.transition @ start)
        pushes = apply(self.feedback.factors, eta.reshape(self.offsets.shape))
        return roll_out(self.program, self.feedback, start, self.offsets + pushes)

    def steer(self, start: Array, target: Array) -> Policies:
        """That path as a batch of one policy, with zero gains and without its moments."""
        policy, m = empty_answers(self.program, 1).policies, self.offsets.shape[1]
        path = self.path(start, target)
        policy.feedforward[0], policy.means[0] = path[:-1, :m], path[:, m:]
        return policy

    def beyond_control(self, instance: Instances) -> tuple[Mask, Policies]:
        """The hard rows that are violated whatever the inputs, and a policy with their moments.

        Neither it nor `instance` has a trial axis.
        """
        program, path = self.program, self.path(instance.mean, instance.target)
        policy = outcome(program, path, follow_spread(program, self.feedback.gains))
        missed = violated(policy.slack, instance.z, policy.sigma, program.rows.resolution)
        return missed & self.control.fixed & np.isinf(instance.cap), policy


def input_efforts(program: Program) -> Array:
    """The root of the cost of each typical input. They give a scale even if the optimum is free."""
    inputs = program.units.inputs
    return np.linalg.norm(program.mean_root[-2, : len(inputs)], axis=1) * inputs


def least_magnitude(program: Program) -> float:
    """A floor for the size of a cost with prices, which can be zero at an input's limit."""
    inputs = program.units.inputs
    return 0.01 * float(np.abs(program.price[:, : len(inputs)]).sum(axis=0) @ inputs)


def terminal_penalty(program: Program) -> Terms:
    """On the pinned x_N. It is constant under the equality, and stabilises an unstable plant."""
    weights = np.diag(input_efforts(program).min() / program.units.states)
    return terminal_terms(program, weights[program.pinned])


def terminal_metric(program: Program) -> Array:
    """The W for which the nearest terminal mean has the least |W miss|."""
    metric = program.whitening[:, program.pinned]
    return metric if metric.any(axis=0).all() else np.eye(len(program.pinned))


def _responses(program: Program, feedback: Feedback) -> Array:
    """The derivatives of each half-space's mean in η, `(p, N m)`."""
    N, n, m = program.B.shape
    step, a = row_terms(program, slice(None))
    first = np.searchsorted(step, np.arange(N + 2)).tolist()
    dynamics = np.concatenate([program.B, program.A], axis=2)
    response, s = np.zeros((len(step), N * m)), np.zeros((m + n, N * m))
    for k in range(N):
        past = s[:, : (k + 1) * m]
        past[:m] = feedback.gains[k] @ past[m:]
        past[:m, k * m :] = feedback.factors[k]
        response[first[k] : first[k + 1], : (k + 1) * m] = a[first[k] : first[k + 1]] @ past
        past[m:] = dynamics[k] @ past
    response[first[N] :] = a[first[N] :, m:] @ s[m:]
    return response


def _nearest(program: Program, directions: Array) -> Array:
    """From a vector to the nearest combination of `directions`, which are in the states' units."""
    sizes = program.units.states[program.pinned]
    if directions.shape[1] == len(sizes):
        return directions.T / sizes
    metric = terminal_metric(program)
    return np.linalg.pinv((metric * sizes) @ directions) @ metric
