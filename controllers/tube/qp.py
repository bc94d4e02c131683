"""The tube's quadratic program over the nominal path, in OSQP.

The path is [v_k; z_{k+1}] for each step ahead, in the problem's typical units.
"""

from typing import NamedTuple

import clarabel
import numpy as np
import osqp
from scipy import sparse

from smpc.linalg import Array, apply, square
from smpc.solvers.program import Program, Status

# The first try relies on polishing for its accuracy, and the others on iterating.
TOLERANCES = (1e-4, 1e-7, 1e-10)
# The largest accepted error in the dynamics and the terminal constraint, in typical units.
RESIDUAL = 1e-8
RHO = 0.1
SETTINGS = {
    "verbose": False,
    "polishing": True,
    "polish_refine_iter": 5,
    "max_iter": 20_000,
    "check_termination": 5,
    "check_dualgap": False,
    # Counted in iterations, not in seconds, so that a run repeats exactly.
    "adaptive_rho_interval": 25,
    "eps_prim_inf": 1e-7,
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
    """Paths `(trials, steps, m + n)`, multipliers, statuses and iteration counts."""

    paths: Array
    multipliers: Array
    status: np.ndarray
    iterations: np.ndarray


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

        Q, R = square(program.Q_root[1:]), square(program.R_root)
        weights = sparse.block_diag([block for pair in zip(R, Q, strict=True) for block in pair])
        cost_unit = (weights.diagonal() * self._units**2).mean()
        linear = np.hstack([np.zeros((steps, m)), -apply(Q, program.reference[1:])]).ravel()
        self._hessian = sparse.csc_matrix(sparse.triu(scale @ weights @ scale) / cost_unit)
        self._gradient = self._units * linear / cost_unit
        self._error_gradient = scale @ weights @ _error_response(program, gains) / cost_unit

        matrix = _constraint_matrix(program, terminal.G) @ scale
        self._norms = abs(matrix).max(axis=1).toarray().ravel()
        self._matrix = sparse.csr_matrix(sparse.diags(1 / self._norms) @ matrix)
        offsets, rows = program.c.ravel(), slice(steps * n, steps * n + len(limits.bound))
        self._low = np.concatenate([offsets, np.full(len(limits.bound), -np.inf), terminal.low])
        self._high = np.concatenate([offsets, limits.bound, terminal.high])
        self._tolerance = np.full(len(self._norms), RESIDUAL)
        self._tolerance[rows] = limits.tolerance / self._norms[rows]

        self._osqp = osqp.OSQP(algebra="builtin")
        self._osqp.setup(
            P=self._hessian.copy(),
            q=self._gradient,
            A=sparse.csc_matrix(self._matrix),
            l=self._low / self._norms,
            u=self._high / self._norms,
            rho=RHO,
            eps_abs=TOLERANCES[0],
            eps_rel=TOLERANCES[0],
            **SETTINGS,
        )

    def start(self, nominal: Array) -> Solution:
        """Solve for one nominal state `(1, n)` and no error, with nothing to start from.

        OSQP can take tens of thousands of iterations from nothing, so Clarabel leads it in.
        """
        (low,), (high,) = self._bounds(nominal)
        order = np.argsort(low != high, kind="stable")
        equalities = np.count_nonzero(low == high)
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(low) - equalities)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
        data = self._hessian, self._gradient, sparse.csc_matrix(self._matrix[order]), high[order]
        guess = clarabel.DefaultSolver(*data, cones, settings).solve()
        paths = (np.array(guess.x) * self._units).reshape(1, len(self._program.A), -1)
        multipliers = np.array(guess.z)[None, np.argsort(order)]
        if "PrimalInfeasible" in str(guess.status):
            return Solution(paths, multipliers, np.array([int(Status.INFEASIBLE)]), np.array([0]))
        return self.solve(nominal, 0 * nominal, paths, multipliers)

    def solve(self, nominal: Array, errors: Array, paths: Array, multipliers: Array) -> Solution:
        """Solve for each trial's nominal state and error, warm from its path and multipliers."""
        trials = len(nominal)
        low, high = self._bounds(nominal)
        gradients = self._gradient + apply(self._error_gradient, errors)
        x, y = paths.reshape(trials, -1) / self._units, multipliers.copy()
        status, iterations = np.full(trials, int(Status.FAILED)), np.zeros(trials, np.int64)
        for i in np.flatnonzero(np.isfinite(gradients).all(axis=1)):
            status[i], iterations[i] = self._solve_one(gradients[i], low[i], high[i], x[i], y[i])
        return Solution((x * self._units).reshape(paths.shape), y, status, iterations)

    def _bounds(self, nominal: Array) -> tuple[Array, Array]:
        trials, n = nominal.shape
        low, high = np.tile(self._low, (trials, 1)), np.tile(self._high, (trials, 1))
        low[:, :n] = high[:, :n] = self._program.c[0] + apply(self._program.A[0], nominal)
        return low / self._norms, high / self._norms

    def _solve_one(
        self, q: Array, low: Array, high: Array, x: Array, y: Array
    ) -> tuple[Status, int]:
        """Replace `x` and `y` by a verified solution, if there is one."""

        def feasible(path: Array) -> bool:
            values = self._matrix @ path
            return bool((np.maximum(values - high, low - values) <= self._tolerance).all())

        solver = self._osqp
        solver.update(q=q, l=low, u=high)
        solver.warm_start(x=x, y=y)
        status, iterations, altered = Status.FAILED, 0, False
        for tolerance in TOLERANCES:
            if tolerance != TOLERANCES[0]:
                solver.update_settings(eps_abs=tolerance, eps_rel=tolerance)
                altered = True
            result = solver.solve(raise_error=False)
            iterations += result.info.iter
            altered |= result.info.rho_updates > 0
            if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
                if result.info.status_val == osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE:
                    status = Status.INFEASIBLE
                break
            if feasible(result.x):
                x[:] = result.x
            # Polishing fails where many constraints hold the path still. It is then the answer.
            elif np.abs(result.x - x).max() > 10 * tolerance or not feasible(x):
                continue
            status, y[:] = Status.SOLVED, result.y
            break
        # No trial may inherit settings from another, or results would depend on the batch.
        if altered:
            solver.update_settings(rho=RHO, eps_abs=TOLERANCES[0], eps_rel=TOLERANCES[0])
        return status, iterations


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
