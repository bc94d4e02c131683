"""The exact moments and cost of a policy. No answer is trusted before it has passed through here.

Covariances travel as roots. Squaring would bury a σ below 1e-8 of the others in rounding.
"""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, apply, square, transpose
from smpc.standard.lq import absorb, recur
from smpc.standard.program import Policies, Program, Rows, put


class Spread(NamedTuple):
    """What gains make of the noise."""

    gains: Array
    roots: Array  # of Cov [u_k; x_k], (N+1, m+n, n)
    sigma: Array
    terminal_cov: Array  # whitened
    cost: float


def follow_spread(program: Program, gains: Array) -> Spread:
    """Σ⁺ = (A + BK) Σ (A + BK)ᵀ + W."""
    (N, n, m), rows = program.B.shape, program.rows
    F = np.array(program.noise, order="C")
    for closed, root, following in zip(program.A + program.B @ gains, F, F[1:], strict=False):
        absorb(following, closed.dot(root).T)
    roots = np.zeros((N + 1, m + n, n))
    roots[:N, :m], roots[:, m:] = gains @ F[:N], F

    sigma = np.sqrt(_variances(rows, np.concatenate([F, roots[:, :m]], axis=1)))
    return Spread(gains, roots, sigma, square(program.whitening @ F[N]), _cost(program, roots))


def _cost(program: Program, roots: Array) -> float:
    """Of the spread. Most weights are diagonal, and need no product."""
    L = program.spread_root
    diagonal = np.diagonal(L, axis1=1, axis2=2)
    if np.count_nonzero(L != 0) == np.count_nonzero(diagonal):
        return float(np.vdot(diagonal**2, np.vecdot(roots, roots)))
    weighted = transpose(L) @ roots
    return float(np.vdot(weighted, weighted))


def _variances(rows: Rows, roots: Array) -> Array:
    """Of each row, given the roots of Cov [x_k; u_k]. Most are boxes, which need no product."""
    used = rows.a != 0
    entry = used.argmax(axis=1)
    variances = (
        rows.a[np.arange(len(entry)), entry] ** 2 * np.vecdot(roots, roots)[rows.step, entry]
    )
    others = np.flatnonzero(used.sum(axis=1, dtype=np.int16) > 1)
    if len(others):
        a, responses = rows.a[others], np.empty((len(others), roots.shape[2]))
        first = np.searchsorted(rows.step[others], np.arange(len(roots) + 1)).tolist()
        for root, start, stop in zip(roots, first, first[1:], strict=False):
            np.dot(a[start:stop], root, out=responses[start:stop])
        variances[others] = np.vecdot(responses, responses)
    return variances + rows.floor


def outcome(program: Program, path: Array, spread: Spread) -> Policies:
    """The policy whose mean follows `path (N+1, m+n)`, without a trial axis."""
    m, rows = program.B.shape[2], program.rows
    slack = rows.b - np.vecdot(rows.a, np.hstack([path[:, m:], path[:, :m]])[rows.step])
    errors = apply(transpose(program.mean_root), path) - program.centre
    squares = np.vdot(errors, errors) + program.extra_cost.sum() + spread.cost
    prices = np.vecdot(program.price, path)
    law = path[:-1, :m], spread.gains, path[:, m:]
    costs = squares + prices.sum(), squares + np.abs(prices).sum()
    return Policies(*law, slack, spread.sigma, spread.terminal_cov, *costs)


def forecast(program: Program, start: Array, policy: Policies) -> tuple[Array, Array]:
    """The means and covariances that a batch of one policy leads to from `start`.

    The means are in the user's own coordinates.
    """
    covariances, _ = propagate(program, np.array([start]), policy)
    return policy.means[0] + program.origin.states, covariances


@np.errstate(over="ignore", invalid="ignore")
def propagate(program: Program, starts: Array, policy: Policies) -> tuple[Array, Array]:
    """Follow a batch of one policy from its start, and overwrite it with its real moments.

    Returns its state and input covariances. `Resolver.propagate` is the one for larger batches.
    """
    m, (start,) = program.B.shape[2], starts
    (inputs,), (gains,), (means,) = policy.feedforward, policy.gains, policy.means
    terms = [(program.A, means[:-1]), (program.B, inputs)]
    defects = sum(apply(*term) for term in terms) + program.c - means[1:]
    # Where the old means follow the dynamics to rounding, an unstable plant must not magnify that.
    sizes = sum(apply(*map(np.abs, term)) for term in terms) + np.abs(program.c)
    defects[np.abs(defects) < 1e-13 * sizes] = 0
    deviations = recur(program.A + program.B @ gains, np.vstack([start - means[0], defects]))
    path = np.zeros(program.centre.shape)
    path[:-1, :m], path[:, m:] = inputs + apply(gains, deviations[:-1]), means + deviations
    path[0, m:] = start
    spread = follow_spread(program, gains)
    put(policy, 0, outcome(program, path, spread))
    return square(spread.roots[:, m:]), square(spread.roots[:-1, :m])
