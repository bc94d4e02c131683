"""A terminal set that keeps a sliding window recursively feasible.

It is Gilbert and Tan's maximal admissible set: the nominal states from which one linear law,
about the best admissible steady state, meets the tightened constraints for ever. To follow a
new reference, the steady state becomes a variable θ of the set, as in MPC for tracking.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space, solve_discrete_are
from scipy.optimize import linprog

from controllers.tube.qp import FAR
from smpc.linalg import Array, square
from smpc.lowering.lowered import Lowered
from smpc.standard.lq import half_gradient
from smpc.standard.program import Program, Status
from smpc.standard.small_qp import minimise

# A gentler law keeps within the input limits from further away, so it has a larger set.
EFFORTS = (1, 1e2, 1e4)
MAX_STEPS = 300
# The steady state stays this far inside each limit, in typical units, so that the set is a
# polytope with finitely many faces.
CLEARANCE = 1e-3


class TerminalSet(NamedTuple):
    """G z + H θ ≤ h, which v = K z + g + L θ never leaves. θ moves the steady state, if it can."""

    G: Array
    H: Array
    h: Array
    gain: Array
    offset: Array
    L: Array


class NoTerminalSet(Exception):
    """Says why there is none."""


class Regulator:
    """The end of a time-invariant problem, in typical units and without the disturbance.

    Each distinct half-space `a` [z; v] ≤ `bounds` counts at its tightest.
    """

    def __init__(self, lowered: Lowered, program: Program, a: Array, bounds: Array) -> None:
        problem = lowered.problem
        if problem.terminal_mean is not None or problem.terminal_cov is not None:
            raise NoTerminalSet("the terminal target comes into view only near the end")
        if problem.obstacles:
            raise NoTerminalSet("the half-spaces at its obstacles change along the route")
        if not all((array == array[0]).all() for array in (program.A, program.B, program.c)):
            raise NoTerminalSet("the model varies with time")
        _, n, m = program.B.shape
        # The nominal disturbance is zero, and no input could bring it there.
        self._kept = kept = np.delete(np.arange(n), lowered.long.disturbance)
        self._x, self._u = x, u = program.units.states[kept], program.units.inputs
        self._A = program.A[0][np.ix_(kept, kept)] * x / x[:, None]
        self._B, self._c = program.B[0, kept] * u / x[:, None], program.c[0, kept] / x
        self._columns, self._sizes = np.r_[kept, n : n + m], np.concatenate([x, u])
        self._a, self._b = _tightest(a[:, self._columns] * self._sizes, bounds)
        self._moves = np.hstack([np.eye(len(x)) - self._A, -self._B])
        self._weights, slope = self._cost(program)
        rows, room = np.vstack([self._moves, self._a]), np.append(self._c, self._b - CLEARANCE)
        status, self._rest, _ = minimise(self._weights, slope, rows, room, len(self._c))
        if status != Status.SOLVED:
            raise NoTerminalSet("no steady state meets the tightened constraints")

    def terminal_set(self, effort: float, movable: bool = False) -> TerminalSet:
        """The set of the LQR law whose input weight is multiplied by `effort`."""
        A, B, a, n, x, u = self._A, self._B, self._a, len(self._A), self._x, self._u
        Q, S, R = self._weights[:n, :n], self._weights[:n, n:], effort * self._weights[n:, n:]
        try:
            P = solve_discrete_are(A, B, Q, R, s=S if S.any() else None)
        except (np.linalg.LinAlgError, ValueError):
            raise NoTerminalSet("the model is not stabilisable") from None
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)
        if not np.abs(np.linalg.eigvals(A + B @ K)).max() < 1 - 1e-9:
            raise NoTerminalSet("the model is not stabilisable")

        # On [z less its steady state; θ], where the steady state is the first one plus M θ.
        M = null_space(self._moves)[:, : None if movable else 0]
        rows, room = np.hstack([a[:, :n] + a[:, n:] @ K, a @ M]), self._b - a @ self._rest
        steady = np.pad(a @ M, [(0, 0), (n, 0)])[: len(a) * movable]
        closed = block_diag(A + B @ K, np.eye(M.shape[1]))
        faces, h = _admissible(closed, rows, room, steady, room[: len(steady)] - CLEARANCE / 2)

        (z, v), (G, H), wide = np.split(self._rest, [n]), np.hsplit(faces, [n]), self._widened
        law = wide(u[:, None] * K / x), u * (v - K @ z), u[:, None] * (M[n:] - K @ M[:n])
        return TerminalSet(wide(G / x), H - G @ M[:n], h + G @ z, *law)

    def _cost(self, program: Program) -> tuple[Array, Array]:
        """The weights on [z; v], and half the gradient at zero."""
        m, n = len(self._u), len(self._x)
        root = np.roll(program.mean_root[-2], -m, axis=0)[self._columns] * self._sizes[:, None]
        slope = np.roll(half_gradient(program, 0 * program.centre)[-2], -m)[self._columns]
        weights = square(root)
        weights, slope = (part / weights[n:, n:].max() for part in (weights, slope * self._sizes))
        # The law must be stabilising even where the cost is indifferent.
        weights[:n, :n] += 1e-4 * np.eye(n)
        return weights, slope

    def _widened(self, matrix: Array) -> Array:
        """`matrix` with zero columns for the disturbance."""
        wide = np.zeros((len(matrix), self._columns[len(self._x)]))
        wide[:, self._kept] = matrix
        return wide


def _tightest(a: Array, b: Array) -> tuple[Array, Array]:
    """Each distinct row that is not far off, normalised, with its least bound."""
    rows, which = np.unique(a, axis=0, return_inverse=True)
    least = np.full(len(rows), np.inf)
    np.minimum.at(least, which.ravel(), b)
    norms = np.linalg.norm(rows, axis=1)
    near = (least < FAR * norms) & (norms > 0)
    return rows[near] / norms[near, None], least[near] / norms[near]


def _admissible(
    closed_loop: Array, rows: Array, room: Array, G: Array, h: Array
) -> tuple[Array, Array]:
    """{d : G d ≤ h, and rows · closed_loopⁱ d ≤ room for all i}, a step at a time."""
    for _ in range(MAX_STEPS):
        new = np.array([not _implied(G, h, *face) for face in zip(rows, room, strict=True)], bool)
        if not new.any():
            return G, h
        G, h = np.vstack([G, rows[new]]), np.concatenate([h, room[new]])
        rows, room = rows[new] @ closed_loop, room[new]
    raise NoTerminalSet(f"the admissible set is still shrinking after {MAX_STEPS} steps")


def _implied(G: Array, h: Array, row: Array, bound: float) -> bool:
    farthest = linprog(-row, A_ub=G, b_ub=h, bounds=(None, None))
    return bool(farthest.status == 0 and -farthest.fun <= bound)
