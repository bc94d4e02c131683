"""Linear-quadratic control of a program, without its constraints.

The Riccati recursion works on roots. They lose half as many digits as P itself would to the huge
weight of a saturated input.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtpqrt

from smpc.errors import InputError
from smpc.linalg import Array, Indices, apply, square, transpose
from smpc.standard.program import Program


class Terms(NamedTuple):
    """Linear functions aᵀs_k of s = [u; x], ordered by step. As weights, each adds its square."""

    step: Indices
    a: Array

    def scaled(self, factors: Array) -> "Terms":
        return Terms(self.step, self.a * factors[:, None])

    def then(self, later: "Terms") -> "Terms":
        return Terms(np.concatenate([self.step, later.step]), np.concatenate([self.a, later.a]))


class Feedback(NamedTuple):
    """The optimal gains. With u_k = K_k x_k + F_k η_k, the cost is x_0ᵀP_0 x_0 + |η|²."""

    gains: Array  # K (N, m, n)
    factors: Array  # F (N, m, m), upper triangular
    closed: Array  # A + B K
    roots: Array  # of P_k, (N+1, n, n)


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


def row_terms(program: Program, rows: Indices | slice) -> Terms:
    """The values of some of the program's half-spaces."""
    a, n = program.rows.a[rows], program.A.shape[1]
    return Terms(program.rows.step[rows], np.concatenate([a[:, n:], a[:, :n]], axis=1))


def terminal_terms(program: Program, a: Array) -> Terms:
    """The entries of `a` x_N."""
    N, _, m = program.B.shape
    return Terms(np.full(len(a), N), np.concatenate([np.zeros((len(a), m)), a], axis=1))


def ties(program: Program, largest: float) -> Array:
    """Weights just above the rounding of a `largest` term. They pick the least of equal gains."""
    m, weights = len(program.units.inputs), np.zeros_like(program.spread_root)
    weights[:-1, :m, :m] = np.diag(1e-14 * largest / program.units.inputs)
    return weights


def absorb(L: Array, X: Array) -> None:
    """Overwrite the contiguous lower-triangular L with a root of L Lᵀ + XᵀX."""
    dtpqrt(0, max(min(len(L), 8), len(L) // 6), L.T, X, True)


def riccati(program: Program, weights: Array, added: Terms | None = None) -> Feedback:
    """LQR for the roots `weights (N+1, m+n, m+n)`, and the squares of the `added` terms."""
    N, n, m = program.B.shape
    step, a = added or row_terms(program, slice(0))
    # Each step has n lines for the next step's cost, and then those of its own terms.
    first = (np.searchsorted(step, np.arange(N + 2)) + n * np.arange(N + 2)).tolist()
    lines = np.zeros((first[-1], m + n))
    lines[np.arange(len(step)) + n * (step + 1)] = a
    stages, dynamics = np.array(weights, order="C"), np.concatenate([program.B, program.A], axis=2)
    upper = transpose(stages[:, m:, m:])
    absorb(stages[N], lines[first[N] :])
    for k in reversed(range(N)):
        np.dot(upper[k + 1], dynamics[k], out=lines[first[k] : first[k] + n])
        absorb(stages[k], lines[first[k] : first[k + 1]])
    factors = np.asarray(np.linalg.inv(transpose(stages[:N, :m, :m])), float)
    gains = -factors @ transpose(stages[:N, m:, :m])
    return Feedback(gains, factors, program.A + program.B @ gains, stages[:, m:, m:])


def recur(matrices: Array, added: Array) -> Array:
    """x_0 = added_0, and x_{k+1} = matrices_k x_k + added_{k+1}."""
    path = np.array(added, order="C")
    for matrix, x, following in zip(matrices, path, path[1:], strict=False):
        following += matrix.dot(x)
    return path


def roll_out(program: Program, feedback: Feedback, start: Array, offsets: Array) -> Array:
    """The path `(N+1, m+n)` of s = [u; x] under u = K x + `offsets`."""
    N, n, m = program.B.shape
    path = np.zeros((N + 1, m + n))
    path[0, m:], path[1:, m:] = start, apply(program.B, offsets) + program.c
    path[:, m:] = recur(feedback.closed, path[:, m:])
    path[:N, :m] = apply(feedback.gains, path[:N, m:]) + offsets
    return path


def descent(program: Program, feedback: Feedback, slopes: Array) -> tuple[Array, Array]:
    """The η `(N, m)` that minimises |η|² + 2 Σ slopes_kᵀs_k, and that sum's slope in each x_k."""
    N, _, m = program.B.shape
    direct = slopes[:, m:].copy()
    direct[:N] += apply(transpose(feedback.gains), slopes[:N, :m])
    costates = recur(transpose(feedback.closed)[::-1], direct[::-1])[::-1]
    in_inputs = slopes[:N, :m] + apply(transpose(program.B), costates[1:])
    return -apply(transpose(feedback.factors), in_inputs), costates


def sensitivities(program: Program, feedback: Feedback, terms: Terms) -> tuple[Array, Array]:
    """The closed-loop derivatives of each term in η_k `(N, terms, m)` and x_k `(N, terms, n)`."""
    N, n, m = program.B.shape
    step, a = terms
    psi = np.zeros((N + 1, len(step), n))
    psi[step, np.arange(len(step))] = a[:, m:]
    later = np.searchsorted(step, np.arange(1, N + 1)).tolist()
    direct = np.flatnonzero(a[:, :m].any(axis=1))
    own, on_input = (step[direct], direct), a[direct, None, :m]
    psi[own] += (on_input @ feedback.gains[own[0]])[:, 0]
    for k in reversed(range(step.max(initial=0))):
        np.dot(psi[k + 1, later[k] :], feedback.closed[k], out=psi[k, later[k] :])
    beta = psi[1:] @ (program.B @ feedback.factors)
    beta[own] = (on_input @ feedback.factors[own[0]])[:, 0]
    return beta, psi[:N]


def by_term(beta: Array) -> Array:
    """The derivatives in η from `sensitivities`, as `(terms, N m)`."""
    N, count, m = beta.shape
    return beta.swapaxes(0, 1).reshape(count, N * m)


@within_range()
def cost_to_go(program: Program) -> CostToGo:
    """The LQ law of the mean, without constraints."""
    feedback = riccati(program, program.mean_root)
    P, slopes = square(feedback.roots), half_gradient(program, 0 * program.centre)
    dynamics = np.concatenate([program.B, program.A], axis=2)
    slopes[:-1] += apply(transpose(dynamics), apply(P[1:], program.c))
    eta, q = descent(program, feedback, slopes)
    return CostToGo(P, q, feedback.gains, apply(feedback.factors, eta), feedback.factors)


def spread_cost_to_go(program: Program) -> CostToGo:
    """The same for the spread's weights. Only `P` and `gains` mean anything."""
    return cost_to_go(program._replace(mean_root=program.spread_root))


def half_gradient(program: Program, path: Array) -> Array:
    """Half the gradient of each step's mean cost, at `path (N+1, m+n)`."""
    L = program.mean_root
    return apply(L, apply(transpose(L), path) - program.centre) + program.price / 2
