"""The tube's quadratic program over the nominal path, in OSQP.

The path is [v_k; z_{k+1}] for each step ahead, in the problem's typical units. After it come
each soft row's excess over its limit, and the θ that moves a terminal set.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import osqp
from scipy import sparse
from scipy.sparse.linalg import splu

from controllers.tube import interruptible
from smpc.linalg import Array, Indices, Mask, apply, square
from smpc.standard.feasibility import row_tolerance
from smpc.standard.lq import half_gradient
from smpc.standard.program import Program, Status, feedback_only
from smpc.standard.propagation import propagate
from smpc.standard.small_qp import minimise

# A limit this many typical sizes away stands for none. It is checked, but no solver sees it.
FAR = 1e6
# OSQP's tolerance. Its polishing then finds the exact solution for the active constraints.
ACCURACY = 1e-4
RHO = 0.1
# θ costs nothing. This weight on its change keeps it in place when it need not move.
INERTIA = 1e-6
# For Clarabel: the share of its tolerance that each limit is widened by, and the regularisation.
# The default one is coarser than the room between two equal limits.
ATTEMPTS = ((0.0, 1e-8), (0.0, 1e-12), (0.5, 1e-12), (0.5, 1e-10))
SETTINGS = {
    "verbose": False,
    "polishing": True,
    "polish_refine_iter": 5,
    "max_iter": 500,
    "check_termination": 5,
    "check_dualgap": False,
    # Counted in iterations, not in seconds, so that a run repeats exactly.
    "adaptive_rho_interval": 25,
}


class Limits(NamedTuple):
    """aᵀ[z; v] + z σ ≤ b for each half-space, where σ is the tube's width."""

    b: Array
    z: Array
    sigma: Array
    resolution: Array
    cap: Array  # the price of exceeding it: infinite, unless the row is soft

    @property
    def tolerance(self) -> Array:
        return row_tolerance(self.sigma, self.resolution)

    @property
    def bound(self) -> Array:
        """On aᵀ[z; v]. Steering gains can leave a path no room but the solvers' tolerance."""
        return np.where(self.cap > 0, self.b - self.z * self.sigma + self.tolerance, np.inf)


class Terminal(NamedTuple):
    """`low` ≤ G z + H θ ≤ `high` on the last state. Each `low` is its `high`, or minus infinity."""

    G: Array
    low: Array
    high: Array
    H: Array | None = None


class Solution(NamedTuple):
    """Paths `(trials, steps, m + n)`, and each trial's multipliers and outcome."""

    paths: Array
    theta: Array
    multipliers: Array
    status: Indices
    iterations: Indices
    fallback: Indices


class NominalQP:
    """One step's QP, factorised once for all trials.

    Its constraints are the dynamics, the half-spaces and the terminal constraint, in that order,
    and last the excesses' signs. They hold for the nominal path, while the cost is that of the
    path plus the predicted error.
    """

    def __init__(self, program: Program, gains: Array, limits: Limits, terminal: Terminal) -> None:
        steps, n, m = program.B.shape
        soft = np.flatnonzero(np.isfinite(limits.cap) & (limits.cap > 0))
        self._shape, self._soft = (steps, m + n), steps * n + soft
        self._units = np.tile(np.concatenate([program.units.inputs, program.units.states]), steps)
        scale, excesses = sparse.diags(self._units), len(self._soft)

        # The first state is given, so its columns move the limits and the gradient.
        whole = _constraint_matrix(program, terminal.G)
        matrix, given = whole[:, n:] @ scale, whole[:, :n].toarray()
        norms = abs(matrix).max(axis=1).toarray().ravel()
        norms[norms == 0] = np.maximum(np.abs(given[norms == 0]) @ program.units.states, 1e-30)
        self._rows, self._norms = len(norms), norms
        self._moved = np.flatnonzero(given.any(axis=1))
        self._given = (given / norms[:, None])[self._moved]
        relief = -sparse.eye(len(norms), format="csc")[:, self._soft]
        H = np.empty((0, 0)) if terminal.H is None else terminal.H
        H = sparse.csr_matrix(np.pad(H, [(len(norms) - len(H), 0), (0, 0)]) / norms[:, None])
        blocks = [
            [sparse.diags(1 / norms) @ matrix, relief, H],
            [None, -sparse.eye(excesses), None],
        ]
        self.moves, self._theta = H.shape[1], slice(len(self._units) + excesses, None)
        self._matrix = sparse.bmat(blocks, format="csr")

        def padded(parts: list[Array], value: float) -> Array:
            return np.append(np.concatenate(parts) / norms, np.full(excesses, value))

        offsets, residual = program.c.ravel(), _residuals(program, gains)
        self._low = padded([offsets, np.full(len(limits.bound), -np.inf), terminal.low], -np.inf)
        self._high = padded([offsets, limits.bound, terminal.high], 0)
        tolerances = [
            np.tile(residual, steps),
            limits.tolerance,
            np.abs(terminal.G) @ (residual + program.grain),
        ]
        self._tolerance = padded(tolerances, 1e-9)
        self._equal = self._low == self._high
        self._near = self._equal | (self._high < FAR)

        weights, slope = _weights(program)
        inner = weights[n:, n:]
        unit = (inner.diagonal() * self._units**2).mean()
        extras = np.append(np.zeros(excesses), np.full(H.shape[1], INERTIA))
        parts = [scale @ inner @ scale / unit, sparse.diags(extras, shape=(len(extras),) * 2)]
        self._hessian = sparse.block_diag(parts, format="csc")
        prices = limits.cap[soft] * norms[self._soft] / 2
        self._gradient = np.concatenate([self._units * slope, prices, np.zeros(H.shape[1])]) / unit
        cross = weights[n:, :n].toarray()
        response = np.hstack([cross, cross + inner @ _error_response(program, gains)])
        # The gradient's change with the nominal state and with the error.
        self._response = np.pad(scale @ response / unit, [(0, len(extras)), (0, 0)])

        self._free_law, self._free_offset = self._without_inequalities()

    @cached_property
    def _osqp(self) -> interruptible.Solver:
        return interruptible.Solver(
            P=sparse.triu(self._hessian, format="csc"),
            q=self._gradient,
            A=sparse.csc_matrix(self._matrix),
            l=self._low,
            u=np.where(self._near, self._high, np.inf),
            rho=RHO,
            eps_abs=ACCURACY,
            eps_rel=ACCURACY,
            **SETTINGS,
        )

    @property
    def nbytes(self) -> int:
        """About how much memory it holds, with OSQP's factors."""
        return 100 * (self._matrix.nnz + self._hessian.nnz) + self._response.nbytes

    def start(self, nominal: Array, guess: Array | None = None) -> tuple[Status, Array, Array]:
        """The status, path and multipliers from one state, with no error."""
        x, y = np.zeros(len(self._gradient)), np.zeros(len(self._high))
        q = self._response[:, : len(nominal)] @ nominal + self._gradient
        shift = self._shifts(nominal[None])[0]
        if guess is not None:
            self._load(x, guess, shift)
        status = self._by_clarabel(q, shift, x, y)
        return status, self._paths(x[None])[0], y[: self._rows]

    def solve(
        self,
        nominal: Array,
        errors: Array,
        paths: Array,
        theta: Array,
        multipliers: Array,
        stubborn: Mask,
    ) -> Solution:
        """Solve for each trial's nominal state and error, warm from the rest.

        A trial that is not solved gets its own path, θ and multipliers back. The `stubborn` ones
        go straight to Clarabel.
        """
        given, shifts = np.concatenate([nominal, errors], axis=1), self._shifts(nominal)
        status, iterations, fallback = outcomes = np.zeros((3, len(given)), np.int64)
        # Where the best path without inequalities meets them all, there is nothing to solve.
        x, y = apply(self._free_law, given) + self._free_offset, np.zeros(shifts.shape)
        x[:, self._theta] = theta
        first: dict[bytes, int] = {}
        for i in (~self._within((self._matrix @ x.T).T + shifts)).nonzero()[0].tolist():
            self._load(x[i], paths[i], shifts[i])
            y[i, : self._rows] = multipliers[i]
            q = apply(self._response, given[i]) + self._gradient
            q[self._theta] = -INERTIA * theta[i]
            # Where the cost is blind to the error, all trials have the same QP.
            twin = first.setdefault(
                np.concatenate([q, shifts[i], x[i], y[i], stubborn[[i]]]).tobytes(), i
            )
            if twin < i:
                x[i], y[i], outcomes[:, i] = x[twin], y[twin], outcomes[:, twin]
            elif not math.isfinite(q[0]):
                status[i] = Status.FAILED
            else:
                solved, iterations[i] = (
                    (False, 0) if stubborn[i] else self._by_osqp(q, shifts[i], x[i], y[i])
                )
                if not solved:
                    status[i], fallback[i] = self._by_clarabel(q, shifts[i], x[i], y[i]), 1
        return Solution(self._paths(x), x[:, self._theta], y[:, : self._rows], *outcomes)

    def _shifts(self, nominal: Array) -> Array:
        """What each trial adds to the constraints' values."""
        shifts = np.zeros((len(nominal), len(self._high)))
        shifts[:, self._moved] = apply(self._given, nominal)
        return shifts

    def _paths(self, x: Array) -> Array:
        return (x[:, : len(self._units)] * self._units).reshape(-1, *self._shape)

    def _load(self, x: Array, path: Array, shift: Array) -> None:
        """Put `path` into `x`, with the excesses that it has."""
        x[: len(self._units)] = path.ravel() / self._units
        if len(self._soft):
            excess = (self._matrix @ x + shift - self._high)[self._soft]
            x[len(self._units) : self._theta.start] = excess.clip(0)

    def _without_inequalities(self) -> tuple[Array, Array]:
        """The optimal path under the equalities alone, as an affine law of [nominal; error]."""
        size, n = len(self._units), self._given.shape[1]
        A, hessian = self._matrix[self._equal][:, :size], self._hessian[:size, :size]
        # The small block keeps it regular when few inputs remain for the terminal equality.
        kkt = sparse.bmat([[hessian, A.T], [A, -1e-14 * sparse.eye(A.shape[0])]], format="csc")
        sides = np.zeros((kkt.shape[0], 2 * n + 1))
        sides[:size] = -np.column_stack([self._response, self._gradient])[:size]
        sides[size:, :n] = -self._shifts(np.eye(n)).T[self._equal]
        sides[size:, -1] = self._high[self._equal]
        law = np.pad(splu(kkt).solve(sides)[:size], [(0, len(self._gradient) - size), (0, 0)])
        return law[:, :-1].copy(), law[:, -1].copy()

    def _by_osqp(self, q: Array, shift: Array, x: Array, y: Array) -> tuple[bool, int]:
        """Replace `x` and `y` by a verified solution. Returns success and the iterations."""
        high = np.where(self._near, self._high - shift, np.inf)
        result = self._osqp.solve({"q": q, "l": self._low - shift, "u": high}, x, y)
        if result.status != osqp.SolverStatus.OSQP_SOLVED:
            return False, result.iterations
        if self._feasible(result.x, shift):
            x[:] = result.x
        # Polishing fails where many constraints hold the path still. That path is then the answer.
        elif np.abs(result.x - x).max() > 10 * ACCURACY or not self._feasible(x, shift):
            return False, result.iterations
        y[:] = result.y
        return True, result.iterations

    def _by_clarabel(self, q: Array, shift: Array, x: Array, y: Array) -> Status:
        """Likewise, for the change of `x`. On degenerate constraints OSQP can need 40,000
        iterations. Each attempt begins where the last one ended.
        """
        point, status = x, Status.FAILED
        for share, regularisation in ATTEMPTS:
            status, found, pulls = self._improve(q, shift, point, share, regularisation)
            if status == Status.SOLVED and self._feasible(found, shift):
                x[:], y[:] = found, pulls
                return status
            if status == Status.INFEASIBLE and share:
                return Status.FAILED if self._feasible(x, shift) else status
            point = found if status == Status.SOLVED else point
        return Status.FAILED

    def _improve(
        self, q: Array, shift: Array, x: Array, share: float, regularisation: float
    ) -> tuple[Status, Array, Array]:
        """What `x` has used of a row's tolerance it may keep, so a verified path stays feasible."""
        room = self._high - shift - self._matrix @ x
        kept, leeway = np.abs(room) <= self._tolerance, share * self._tolerance
        equal = np.flatnonzero(self._equal)
        others = np.flatnonzero(np.isfinite(room) & ~self._equal & (self._near | bool(share)))
        limits = np.where(
            self._equal, room * ~kept, np.maximum(room + leeway, np.where(kept, 0, -np.inf))
        )
        order, pulls = np.append(equal, others), np.zeros(len(room))
        slope = q + self._hessian @ x
        status, change, pulls[order] = minimise(
            self._hessian,
            slope,
            self._matrix[order],
            limits[order].clip(None, 1e3 * FAR),
            len(equal),
            regularisation=regularisation,
        )
        return status, x + change, pulls

    def _feasible(self, x: Array, shift: Array) -> bool:
        return bool(self._within(self._matrix @ x + shift))

    def _within(self, values: Array) -> Any:
        excess = np.maximum(values - self._high, self._low - values)
        return (excess <= self._tolerance).all(axis=-1)


def _weights(program: Program) -> tuple[sparse.csr_matrix, Array]:
    """The cost's weights on [z_0; the path], and half its gradient in the path at zero."""
    steps, n, m = program.B.shape
    blocks, first = square(np.roll(program.mean_root, -m, axis=1)), np.arange(steps + 1)
    weights = _banded(
        blocks.reshape(-1, n + m), np.repeat(first * (n + m), n + m), (steps + 1) * (n + m)
    )
    slope = np.roll(half_gradient(program, 0 * program.centre), -m, axis=1)
    return weights[:-m, :-m], slope.ravel()[n:-m]


def _residuals(program: Program, gains: Array) -> Array:
    """The largest accepted error in each state of a path: far below its size and its spread."""
    policy = feedback_only(program, gains)
    covariances, _ = propagate(program, policy.means[:, 0].copy(), policy)
    spread, sizes = (
        np.sqrt(covariances.diagonal(axis1=1, axis2=2).max(axis=0)),
        program.units.states,
    )
    return np.clip(np.where(spread > 0, 1e-5 * spread, np.inf), 1e-13 * sizes, 1e-8 * sizes)


def _error_response(program: Program, gains: Array) -> Array:
    """What an error e adds to the path on average: [K_k e_k; e_{k+1}] for each step."""
    error, blocks = np.eye(program.A.shape[1]), []
    for A, B, K in zip(program.A, program.B, gains, strict=True):
        blocks += [K @ error, error := (A + B @ K) @ error]
    return np.vstack(blocks)


def _constraint_matrix(program: Program, G: Array) -> sparse.csr_matrix:
    """Written on [z_0; v_0; z_1; ...; z_N]."""
    (steps, n, m), rows = program.B.shape, program.rows
    arrivals = np.broadcast_to(np.eye(n), program.A.shape)
    dynamics = np.concatenate([-program.A, -program.B, arrivals], axis=2).reshape(-1, 2 * n + m)
    others = np.pad(rows.a, [(0, 0), (0, n)]), np.pad(G, [(0, 0), (0, m + n)])
    at = np.concatenate([np.repeat(np.arange(steps), n), rows.step, np.full(len(G), steps)])
    return _banded(np.vstack([dynamics, *others]), at * (n + m), steps * (n + m) + n)


def _banded(lines: Array, first: Indices, columns: int) -> sparse.csr_matrix:
    """The matrix whose rows are `lines`, each from its `first` column on."""
    row, offset = np.nonzero(lines * (first[:, None] + np.arange(lines.shape[1]) < columns))
    return sparse.csr_matrix(
        (lines[row, offset], (row, first[row] + offset)), (len(lines), columns)
    )
