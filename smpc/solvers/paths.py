"""The mean of a program alone, with its margins fixed and dynamics that may give way.

That is a sparse quadratic program, and takes a tenth of the time of a policy.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf

from smpc.linalg import Array, Indices, Mask, apply, square
from smpc.standard.lq import half_gradient, row_terms
from smpc.standard.program import Program, Status
from smpc.standard.small_qp import minimise

# A row is held in the program while it is this near, as a share of its typical size.
NEAR = 0.02
# It is active within this share, and is then held by a spring this stiff, against the dynamics'.
ACTIVE, SPRING = 1e-8, 0.01
# Of the rows that a solution passes, each step hands in this many at a time.
EACH_STEP = 12


class Give(NamedTuple):
    """The first t states may leave the dynamics by d, for Σ priceᵀd + weightᵀd²/2."""

    price: Array  # (N, t)
    weight: Array  # (t,)


class Limits(NamedTuple):
    """Each row's margin, and what it costs to pass it: its cap, as in `Instances`."""

    margin: Array
    cap: Array


def excesses(program: Program, limits: Limits, path: Array) -> Array:
    """By how much `path (N+1, m+n)` of [u; x] passes each row."""
    step, a = row_terms(program, slice(None))
    return np.vecdot(a, path[step]) + limits.margin - program.rows.b


def path_cost(program: Program, limits: Limits, path: Array) -> float:
    """With what it pays for its soft rows."""
    errors = np.einsum("kij,ki->kj", program.mean_root, path) - program.centre
    paid = np.where(np.isinf(limits.cap), 0, limits.cap) @ excesses(program, limits, path).clip(0)
    return float(np.vdot(errors, errors) + np.vdot(program.price, path) + paid)


def defects(program: Program, path: Array) -> Array:
    """By how much each step of `path` leaves the dynamics, `(N, n)`."""
    inputs, states = np.hsplit(path, [program.B.shape[2]])
    return states[1:] - apply(program.A, states[:-1]) - apply(program.B, inputs[:-1]) - program.c


class PathProgram:
    """The best move from the path `around`, whose start stays. `program` has no terminal mean.

    A move s also costs sᵀ curvature s/2 at each step, `(N+1, m+n, m+n)`, and that may be concave.
    `unit` is a typical cost. Inside, the moves and the rows are in their own sizes.
    """

    def __init__(
        self,
        program: Program,
        limits: Limits,
        around: Array,
        curvature: Array,
        give: Give,
        unit: float,
    ) -> None:
        (N, n, m), t = program.B.shape, len(give.weight)
        self._program, self._limits, self._around, self._unit = program, limits, around, unit
        self._sizes = sizes = np.concatenate(program.units[::-1])
        self._reach = (np.abs(program.rows.a) @ np.concatenate(program.units)).clip(1e-300)
        self._room = -excesses(program, limits, around) / self._reach
        self._held = self._foremost(self._room, limits.cap > 0)

        steps = np.concatenate([program.B, program.A], axis=2) * sizes / sizes[m:, None]
        picks, shape = np.tile(np.eye(m + n)[m:], (N + 1, 1, 1)), ((N + 1) * n, around.size)
        dynamics = (_blocks(picks, shape) - _blocks(steps, shape, n)).tocsr()
        self._gives = gives = np.append(np.zeros(n, bool), np.tile(np.arange(n) < t, N))
        self._giving, self._firm = dynamics[gives], dynamics[~gives]
        self._weights = np.tile(give.weight * sizes[m : m + t] ** 2, N) / unit
        self._prices = (give.price * sizes[m : m + t]).ravel() / unit

        stages = (2 * square(program.mean_root) + curvature) * np.outer(sizes, sizes) / unit
        stages[N, :m, :m] = np.eye(m)  # There is no such input.
        # What must stay as it is may as well be held by a spring, which makes up for concavity.
        active = self._rows(np.flatnonzero(np.abs(self._room) < ACTIVE))
        springs = np.full(len(gives), self._weights.max())
        springs[gives] = self._weights
        self._hessian = (
            _blocks(stages, (around.size,) * 2)
            + dynamics.T @ sparse.diags(springs) @ dynamics
            + SPRING * self._weights.max() * active.T @ active
        ).tocoo()
        self._slopes = (2 * half_gradient(program, around) * sizes).ravel() / unit

    def convex_from(self, damping: float) -> float:
        """About the least damping, from this one on, that makes the program convex."""
        i, j, values = self._hessian.row, self._hessian.col, self._hessian.data
        bands = np.zeros((2 * len(self._sizes), self._around.size))
        bands[(i - j)[i >= j], j[i >= j]] = values[i >= j]
        diagonal = bands[0].copy()
        for _ in range(60):
            bands[0] = diagonal + damping / 2
            if not dpbtrf(bands, lower=1)[1]:
                break
            damping *= 2
        return damping

    def solve(self, damping: float, d: Array) -> Array | None:
        """The path, if `around` leaves the dynamics by `d (N, n)`. None if Clarabel finds none.

        The move costs `damping` |s|²/2 more.
        """
        misses = np.append(np.zeros(d.shape[1]), d / self._sizes[-d.shape[1] :])
        pulls = self._prices + self._weights * misses[self._gives]
        slopes, cap = self._slopes + self._giving.T @ pulls, self._limits.cap
        hessian = self._hessian + damping * sparse.eye(len(slopes))
        while True:
            rows = np.flatnonzero(self._held)
            soft = np.flatnonzero(np.isfinite(cap[rows]))
            relief, excess = -sparse.eye(len(rows), format="csc")[:, soft], -sparse.eye(len(soft))
            status, x, _ = minimise(
                sparse.block_diag([hessian, 0 * excess]),
                np.append(slopes, (cap * self._reach / self._unit)[rows[soft]]),
                sparse.bmat([[self._firm, None], [self._rows(rows), relief], [None, excess]]),
                np.concatenate([-misses[~self._gives], self._room[rows], np.zeros(len(soft))]),
                self._firm.shape[0],
            )
            if status != Status.SOLVED:
                return None
            path = self._around + x[: len(slopes)].reshape(self._around.shape) * self._sizes
            room = -excesses(self._program, self._limits, path) / self._reach
            if not (room[free := ~self._held & (cap > 0)] < -ACTIVE).any():
                return path
            self._held |= self._foremost(room, free)

    def _rows(self, rows: Indices) -> sparse.bsr_matrix:
        step, a = row_terms(self._program, rows)
        values = (a * self._sizes / self._reach[rows, None])[:, None]
        shape = len(rows), self._around.size
        return sparse.bsr_matrix((values, step, np.arange(len(rows) + 1)), shape)

    def _foremost(self, room: Array, among: Mask) -> Mask:
        """The near rows of each step that have least `room`. A ball has hundreds, nearly alike."""
        rows, step = np.flatnonzero(among & (room < NEAR)), self._program.rows.step
        rows, chosen = rows[np.lexsort((room[rows], step[rows]))], np.zeros(len(room), bool)
        rank = np.arange(len(rows)) - np.searchsorted(step[rows], step[rows])
        chosen[rows[(rank < EACH_STEP) | (step[rows] == len(self._around) - 1)]] = True
        return chosen


def _blocks(blocks: Array, shape: tuple[int, int], down: int = 0) -> sparse.coo_matrix:
    """A matrix with `blocks` along a diagonal that begins `down` rows from the top."""
    k, i, j = np.nonzero(blocks)
    places = down + k * blocks.shape[1] + i, k * blocks.shape[2] + j
    return sparse.coo_matrix((blocks[k, i, j], places), shape)
