"""The true violation probabilities of a fixed policy on the linear Gaussian model."""

import numpy as np
from scipy.special import ndtr

from experiments.response import flatten, gradients, planned_margins
from experiments.study import Exact
from smpc import Plan, Problem
from smpc.linalg import Array, Indices

# The least likely half-spaces are left out of the integral, and their probability is added to
# its error: those that sum to this fraction of the likeliest, and any beyond `MAX_ROWS`.
NEGLIGIBLE = 1e-5
MAX_ROWS = 200
# A union is integrated in pieces when it is less likely than this, or has few of them.
RARE = 0.05
FEW_PIECES = 10
MAX_PIECES = 40
# SciPy does not return its error, so that comes from the scatter of independent integrations.
REPEATS = 5
# Student's 99% quantile for them.
STANDARD_ERRORS = 4.6


def exact_probabilities(problem: Problem, plan: Plan) -> Exact:
    """Each half-space's probability of violation under `plan`, and that of violating any."""
    margins, on_input = planned_margins(problem, plan), problem.halfspaces.on_input
    state = _any_of(problem, plan, np.flatnonzero(~on_input), margins)
    inputs = _any_of(problem, plan, np.flatnonzero(on_input), margins)
    return Exact(ndtr(-margins), *state, *inputs)


def _any_of(problem: Problem, plan: Plan, rows: Indices, margins: Array) -> tuple[float, float]:
    """The probability of violating any of `rows`, and its error."""
    rows = rows[np.argsort(margins[rows], kind="stable")]
    each = ndtr(-margins[rows])
    least, most = each.max(initial=0), min(1, each.sum())
    if most - least <= NEGLIGIBLE * least + 1e-18:
        return float(least), float(most - least)
    tail = np.cumsum(each[::-1])[::-1]
    rare = most < RARE
    kept = min(int((tail > NEGLIGIBLE * least).sum()), MAX_PIECES if rare else MAX_ROWS)

    directions = flatten(gradients(problem, plan, rows[:kept], problem.model.D))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-300)
    # SciPy's integrand ignores a variable that the others determine, so none is left quite so.
    correlation = directions @ directions.T + 1e-8 * np.eye(kept)
    integrate = _in_pieces if rare or kept <= FEW_PIECES else _as_complement
    rng = np.random.default_rng(0)
    values = [integrate(margins[rows[:kept]], correlation, rng) for _ in range(REPEATS)]

    error = STANDARD_ERRORS * np.std(values, ddof=1) / np.sqrt(REPEATS) + each[kept:].sum()
    value = float(np.clip(np.mean(values), least, most))
    return value, float(min(error, max(most - value, value - least)))


def _as_complement(margins: Array, correlation: Array, rng: np.random.Generator) -> float:
    return 1 - _all_below(margins, correlation, rng)


def _in_pieces(margins: Array, correlation: Array, rng: np.random.Generator) -> float:
    """Σ_j Pr(j is violated, and none before it), which stays accurate however small it is."""
    total = ndtr(-margins[0])
    for size in range(2, len(margins) + 1):
        signs = np.append(np.ones(size - 1), -1)
        flipped = correlation[:size, :size] * np.outer(signs, signs)
        total += _all_below(signs * margins[:size], flipped, rng)
    return float(total)


def _all_below(limits: Array, correlation: Array, rng: np.random.Generator) -> float:
    # Importing scipy.stats takes longer than most integrals, and no worker needs it.
    from scipy.stats import multivariate_normal

    law = multivariate_normal(cov=correlation, allow_singular=True, seed=rng, maxpts=1000)
    return float(law.cdf(limits))
