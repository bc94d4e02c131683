"""A terminal set that keeps a sliding window recursively feasible.

It is Gilbert and Tan's maximal admissible set: the nominal states from which one linear law,
about the best admissible steady state, meets the tightened constraints for ever.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog

from smpc import Problem
from smpc.linalg import Array
from smpc.units import Units

# A gentler law keeps within the input limits from further away, so it has a larger set.
EFFORTS = (1, 1e2, 1e4)
MAX_STEPS = 300
# The steady state stays this far inside each limit, in typical units, so that the set is a
# polytope with finitely many faces.
CLEARANCE = 1e-3


class TerminalSet(NamedTuple):
    """G z ≤ h, which v = K z + g never leaves."""

    G: Array
    h: Array
    gain: Array
    offset: Array


class NoTerminalSet(Exception):
    """Says why there is none."""


def terminal_set(
    problem: Problem, units: Units, bounds: Array, window: int, effort: float
) -> TerminalSet:
    """The set for half-spaces tightened to `bounds`, each at its tightest after one window.

    The law is LQR with the input weight multiplied by `effort`.
    """
    model = problem.model
    if problem.terminal_mean is not None or problem.terminal_cov is not None:
        raise NoTerminalSet("the terminal target comes into view only near the end")
    if not all((array == array[0]).all() for array in (model.A, model.B, model.c)):
        raise NoTerminalSet("the model varies with time")
    n, x, u = model.n_states, units.states, units.inputs
    A, B, c = model.A[0] * x / x[:, None], model.B[0] * u / x[:, None], model.c[0] / x
    Q, R = problem.Q[-1] * np.outer(x, x), problem.R[-1] * np.outer(u, u)
    # The law must be stabilising even where the cost is indifferent.
    Q, R = Q / R.max() + 1e-4 * np.eye(n), R / R.max()
    try:
        P = solve_discrete_are(A, B, Q, effort * R)
    except np.linalg.LinAlgError:
        raise NoTerminalSet("the model is not stabilisable") from None
    K = -np.linalg.solve(effort * R + B.T @ P @ B, B.T @ P @ A)

    later = problem.halfspaces.step >= window
    a, b = _tightest(problem.halfspaces.a[later] * np.concatenate([x, u]), bounds[later])
    z, v = _steady_state(A, B, c, Q, R, problem.reference[-1] / x, a, b - CLEARANCE)
    G, h = _admissible(A + B @ K, a[:, :n] + a[:, n:] @ K, b - a @ np.concatenate([z, v]))
    return TerminalSet(G / x, h + G @ z, u[:, None] * K / x, u * (v - K @ z))


def _tightest(a: Array, b: Array) -> tuple[Array, Array]:
    """Each distinct row, normalised, with its least bound."""
    rows, which = np.unique(a, axis=0, return_inverse=True)
    least = np.full(len(rows), np.inf)
    np.minimum.at(least, which.ravel(), b)
    norms = np.linalg.norm(rows, axis=1)
    return rows / norms[:, None], least / norms


def _steady_state(
    A: Array, B: Array, c: Array, Q: Array, R: Array, reference: Array, a: Array, b: Array
) -> tuple[Array, Array]:
    import cvxpy as cp

    z, v = cp.Variable(len(Q)), cp.Variable(len(R))
    cost = cp.quad_form(z - reference, cp.psd_wrap(Q)) + cp.quad_form(v, cp.psd_wrap(R))
    limits = [a @ cp.hstack([z, v]) <= b] if len(b) else []
    program = cp.Problem(cp.Minimize(cost), [z == A @ z + B @ v + c, *limits])
    program.solve(solver=cp.CLARABEL)
    if program.status != cp.OPTIMAL:
        raise NoTerminalSet("no steady state meets the tightened constraints")
    return np.asarray(z.value), np.asarray(v.value)


def _admissible(closed_loop: Array, rows: Array, room: Array) -> tuple[Array, Array]:
    """{d : rows · closed_loopⁱ d ≤ room for all i}, by adding steps until one adds nothing."""
    G, h = np.empty((0, len(closed_loop))), np.empty(0)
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
