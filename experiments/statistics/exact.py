"""The true violation probabilities of a fixed policy on the linear Gaussian model."""

import numpy as np
from scipy.special import ndtr, ndtri

from experiments.findings import Exact
from experiments.simulation.response import Pushes, flatten, gradients, planned_margins
from experiments.statistics.balls import outside_balls
from smpc import Plan
from smpc.linalg import Array, Indices
from smpc.lowering.lowered import Lowered

# The least likely half-spaces are left out of the integral, and their probability is added to
# its error. It may always be this fraction of the likeliest one's,
NEGLIGIBLE = 1e-5
# and this fraction of the sum where the integral would otherwise be too large.
TOLERABLE = 0.02
# How many half-spaces can be integrated at once, and one piece at a time.
MAX_ROWS, MAX_PIECES = 200, 40
# Pieces are slower and more accurate. They are preferred for few half-spaces or a rare union,
# and nothing else can be trusted for a very rare one.
FEW_PIECES, RARE, VERY_RARE = 10, 0.05, 1e-3
# SciPy does not return its error, so that comes from the scatter of independent integrations.
REPEATS = 5
# Student's 99% quantile for them.
STANDARD_ERRORS = 4.6


def exact_probabilities(lowered: Lowered, plan: Plan) -> Exact:
    """Each half-space's probability of violation under `plan`, and that of violating any."""
    rows = lowered.problem.halfspaces
    margins, _ = planned_margins(lowered, plan, rows)
    if rows.is_ball.any():
        margins[rows.is_ball] = -ndtri(outside_balls(lowered, plan, rows[rows.is_ball]))
    state = _any_of(lowered, plan, np.flatnonzero(~rows.on_input), margins)
    inputs = _any_of(lowered, plan, np.flatnonzero(rows.on_input), margins)
    return Exact(ndtr(-margins), *state, *inputs)


def _any_of(lowered: Lowered, plan: Plan, rows: Indices, margins: Array) -> tuple[float, float]:
    """The probability of violating any of `rows`, and its error.

    NaN if they are too many, or if a ball matters among them.
    """
    rows = rows[np.argsort(margins[rows], kind="stable")]
    each = ndtr(-margins[rows])
    least, most = each.max(initial=0), min(1, each.sum())
    if most - least <= NEGLIGIBLE * least + 1e-18:
        return float(least), float(most - least)
    tail = np.cumsum(each[::-1])[::-1]
    wanted, needed = int((tail > NEGLIGIBLE * least).sum()), (tail > TOLERABLE * most).sum()
    if wanted <= FEW_PIECES or (most < RARE and needed <= MAX_PIECES):
        integrate, kept = _in_pieces, min(wanted, MAX_PIECES)
    elif most > VERY_RARE and needed <= MAX_ROWS:
        integrate, kept = _as_complement, min(wanted, MAX_ROWS)
    else:
        return np.nan, np.nan

    model, chosen = lowered.problem.model, lowered.problem.halfspaces[rows[:kept]]
    if chosen.is_ball.any():
        return np.nan, np.nan
    directions = flatten(gradients(lowered, plan, chosen, Pushes.of(model)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-300)
    # SciPy's integrand ignores a variable that the others determine, so none is left quite so.
    correlation = directions @ directions.T + 1e-8 * np.eye(kept)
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
