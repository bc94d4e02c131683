"""The tube's quadratic program over the nominal path, in OSQP.

The path is [v_k; z_{k+1}] for each step ahead, in the problem's typical units.
"""

import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
import osqp
from scipy import sparse
from scipy.sparse.linalg import splu

from smpc.linalg import Array, Indices, apply, square
from smpc.standard.lq import half_gradient
from smpc.standard.program import Program, Status, feedback_only
from smpc.standard.propagation import propagate

# OSQP's tolerance. Its polishing then finds the exact solution for the active constraints.
ACCURACY = 1e-4
RHO = 0.1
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
    """aᵀ[z; v] ≤ `bound` for each half-space, which a path may exceed by `tolerance`."""

    bound: Array
    tolerance: Array


class Terminal(NamedTuple):
    """`low` ≤ G z ≤ `high` on the last state. Each `low` is its `high`, or minus infinity."""

    G: Array
    low: Array
    high: Array


class Solution(NamedTuple):
    """Paths `(trials, steps, m + n)`, and each trial's multipliers and outcome."""

    paths: Array
    multipliers: Array
    status: Indices
    iterations: Indices
    fallback: Indices


class NominalQP:
    """One step's QP, factorised once for all trials.

    Its constraints are the dynamics, the half-spaces and the terminal constraint, in that order.
    They hold for the nominal path, while the cost is that of the path plus the predicted error.
    """

    def __init__(self, program: Program, gains: Array, limits: Limits, terminal: Terminal) -> None:
        steps, n, m = program.B.shape
        self._program = program
        self._units = np.tile(np.concatenate([program.units.inputs, program.units.states]), steps)
        scale = sparse.diags(self._units)

        Q, R = square(program.mean_root[1:, m:]), square(program.mean_root[:-1, :m])
        weights = sparse.block_diag([block for pair in zip(R, Q, strict=True) for block in pair])
        cost_unit = (weights.diagonal() * self._units**2).mean()
        slope = half_gradient(program, 0 * program.centre)
        linear = np.hstack([slope[:-1, :m], slope[1:, m:]]).ravel()
        self._hessian = sparse.csc_matrix(sparse.triu(scale @ weights @ scale) / cost_unit)
        self._gradient = self._units * linear / cost_unit
        self._error_gradient = scale @ weights @ _error_response(program, gains) / cost_unit

        matrix = _constraint_matrix(program, terminal.G) @ scale
        self._norms = abs(matrix).max(axis=1).toarray().ravel()
        self._matrix = sparse.csr_matrix(sparse.diags(1 / self._norms) @ matrix)
        self._offset = program.c[0] / self._norms[:n]
        self._drift = program.A[0] / self._norms[:n, None]
        offsets, unbounded = program.c.ravel(), np.full(len(limits.bound), -np.inf)
        self._low = np.concatenate([offsets, unbounded, terminal.low]) / self._norms
        self._high = np.concatenate([offsets, limits.bound, terminal.high]) / self._norms
        residual = _residuals(program, gains)
        tolerances = np.tile(residual, steps), limits.tolerance, np.abs(terminal.G) @ residual
        self._tolerance = np.concatenate(tolerances) / self._norms

        self._free_law, self._free_offset = self._without_inequalities()
        self._osqp = osqp.OSQP(algebra="builtin")
        self._osqp.setup(
            P=self._hessian.copy(),
            q=self._gradient,
            A=sparse.csc_matrix(self._matrix),
            l=self._low,
            u=self._high,
            rho=RHO,
            eps_abs=ACCURACY,
            eps_rel=ACCURACY,
            **SETTINGS,
        )

    def start(self, nominal: Array) -> tuple[Status, Array, Array]:
        """The status, path and multipliers from one state, with no error and no warm start."""
        x, y = np.zeros(len(self._units)), np.zeros(len(self._norms))
        self._start_at(self._drift @ nominal + self._offset)
        status = self._by_clarabel(self._gradient, x, y)
        return status, (x * self._units).reshape(len(self._program.A), -1), y

    def solve(self, nominal: Array, errors: Array, paths: Array, multipliers: Array) -> Solution:
        """Solve for each trial's nominal state and error, warm from its path and multipliers.

        A trial that is not solved gets its own path and multipliers back.
        """
        trials, n = nominal.shape
        arrivals = apply(self._drift, nominal) + self._offset
        status, iterations, fallback = outcomes = np.zeros((3, trials), np.int64)
        # Where the best path without inequalities meets them all, there is nothing to solve.
        x = apply(self._free_law, np.concatenate([arrivals, errors], axis=1)) + self._free_offset
        y, values = np.zeros(multipliers.shape), (self._matrix @ x.T).T
        values[:, :n] -= arrivals
        self._start_at(np.zeros(n))
        for i in (~self._within(values)).nonzero()[0]:
            x[i], y[i] = paths[i].ravel() / self._units, multipliers[i]
            q = apply(self._error_gradient, errors[i]) + self._gradient
            if not math.isfinite(q[0]):
                status[i] = Status.FAILED
                continue
            self._start_at(arrivals[i])
            solved, iterations[i] = self._by_osqp(q, x[i], y[i])
            if not solved:
                status[i], fallback[i] = self._by_clarabel(q, x[i], y[i]), 1
        return Solution((x * self._units).reshape(paths.shape), y, *outcomes)

    def _start_at(self, arrival: Array) -> None:
        """The nominal state enters through the first step's dynamics alone."""
        self._low[: len(arrival)] = self._high[: len(arrival)] = arrival

    def _without_inequalities(self) -> tuple[Array, Array]:
        """The optimal path under the equalities alone, as an affine law of [arrival; error]."""
        size, n = self._error_gradient.shape
        equal = self._low == self._high
        A, hessian = self._matrix[equal], self._hessian + sparse.triu(self._hessian, 1).T
        # The small block keeps it regular when few inputs remain for the terminal equality.
        kkt = sparse.bmat([[hessian, A.T], [A, -1e-14 * sparse.eye(A.shape[0])]], format="csc")
        sides = np.zeros((kkt.shape[0], 2 * n + 1))
        sides[size : size + n, :n], sides[:size, n:-1] = np.eye(n), -self._error_gradient
        sides[:size, -1], sides[size + n :, -1] = -self._gradient, self._high[equal][n:]
        law = splu(kkt).solve(sides)[:size]
        return law[:, :-1].copy(), law[:, -1].copy()

    def _by_osqp(self, q: Array, x: Array, y: Array) -> tuple[bool, int]:
        """Replace `x` and `y` by a verified solution. Returns success and the iterations."""
        solver = self._osqp
        solver.update(q=q, l=self._low, u=self._high)
        solver.warm_start(x=x, y=y)
        result = solver.solve(raise_error=False)
        # No trial may inherit a step size from another, or results would depend on the batch.
        if result.info.rho_updates:
            solver.update_settings(rho=RHO)
        if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return False, result.info.iter
        if self._feasible(result.x):
            x[:] = result.x
        # Polishing fails where many constraints hold the path still. That path is then the answer.
        elif np.abs(result.x - x).max() > 10 * ACCURACY or not self._feasible(x):
            return False, result.info.iter
        y[:] = result.y
        return True, result.info.iter

    def _by_clarabel(self, q: Array, x: Array, y: Array) -> Status:
        """Likewise, from nothing. On degenerate constraints OSQP can need 40,000 iterations."""
        order = np.argsort(self._low != self._high, kind="stable")
        equalities = np.count_nonzero(self._low == self._high)
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(y) - equalities)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
        data = self._hessian, q, self._matrix[order].tocsc(), self._high[order]
        result = clarabel.DefaultSolver(*data, cones, settings).solve()
        if "PrimalInfeasible" in str(result.status):
            return Status.INFEASIBLE
        if "Solved" not in str(result.status) or not self._feasible(np.array(result.x)):
            return Status.FAILED
        x[:], y[order] = result.x, result.z
        return Status.SOLVED

    def _feasible(self, path: Array) -> bool:
        return bool(self._within(self._matrix @ path))

    def _within(self, values: Array) -> Any:
        excess = np.maximum(values - self._high, self._low - values)
        return (excess <= self._tolerance).all(axis=-1)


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
    """Written on [z_0; v_0; z_1; ...; z_N; v_N], whose two ends are then cut off."""
    (steps, n, m), rows = program.B.shape, program.rows
    width, size = n + m, (steps + 1) * (n + m)
    moves = sparse.block_diag(
        [*np.concatenate([program.A, program.B], axis=2), np.empty((0, width))]
    )
    arrivals = sparse.kron(sparse.eye(steps, steps + 1, k=1), np.eye(n, width))
    columns = rows.step[:, None] * width + np.arange(width)
    starts = np.arange(len(rows.b) + 1) * width
    halfspaces = sparse.csr_matrix((rows.a.ravel(), columns.ravel(), starts), (len(rows.b), size))
    last = sparse.kron(sparse.eye(1, steps + 1, k=steps), np.pad(G, [(0, 0), (0, m)]))
    matrix = sparse.vstack([arrivals - moves, halfspaces, last], format="csr")[:, n:-m]
    matrix.eliminate_zeros()
    return matrix
