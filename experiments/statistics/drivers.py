"""Which parameters an outcome depends on, and how it changes with each."""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtri

from experiments.findings import Driver, Findings, Result
from experiments.simulation.importance import DEFENSIVE
from experiments.statistics.intervals import Counter, Moments
from experiments.statistics.tally import joint_events
from smpc.arguments.checks import choice
from smpc.linalg import Array

# An outcome is fitted by a polynomial of this degree in each parameter's rank.
DEGREE = 3
VIOLATION = "violation"


def outcome(study: Findings, result: Result, of: str) -> Array:
    """Each trial's metric or cost, or whether it violates any state constraint.

    Where only inputs are constrained, it is those that count.
    """
    if choice("of", of, [VIOLATION, "cost", *result.metrics]) in result.metrics:
        return result.metrics[of].values
    trials, rows = result.per_trial(), study.problem.halfspaces
    if of == "cost":
        return trials.costs
    events = joint_events(rows, trials.violated, trials.diverged_at >= 0)
    return (events[:, 0] | events[:, 1] & rows.on_input.all()).astype(float)


def drivers(study: Findings, values: Array) -> list[Driver]:
    """The study's parameters, by the share of the variance of `values` that each explains alone."""
    return ranked(study.parameters, values, study.weights, 1 - study.confidence)


def ranked(
    parameters: Mapping[str, Array], values: Array, weights: Array | None, alpha: float
) -> list[Driver]:
    """The intervals hold for all the parameters together.

    The coefficients on orthonormal polynomials are nearly normal, so they lie within a ball about
    the true ones. A share is their squared length.
    """
    known = np.isfinite(values)
    varied = {name: draws[known] for name, draws in parameters.items() if np.ptp(draws)}
    if known.sum() < 4 * DEGREE or not np.ptp(values[known]):
        return []
    w = (np.ones(len(values)) if weights is None else weights)[known]
    w /= w.sum()
    y = values[known] - w @ values[known]
    y /= np.sqrt(w @ y**2)
    found = []
    for name, draws in varied.items():
        basis = _orthonormal(draws, w)
        terms = (w * y)[:, None] * basis
        length, count = np.linalg.norm(terms.sum(axis=0)), basis.shape[1]
        # Where few trials fail, their own scatter says too little. So take the larger of that, and
        # of what independence would give.
        scatter = terms - w[:, None] * terms.sum(axis=0)
        variance = max(np.linalg.eigvalsh(scatter.T @ scatter)[-1], ((w * y) ** 2).sum())
        reach = np.sqrt(variance * chdtri(count, alpha / len(varied)))
        ends = np.clip([length - reach, length + reach], 0, 1) ** 2
        share = np.clip(length**2 - (scatter**2).sum(), *ends)
        found.append(Driver(name, float(share), *ends.tolist()))
    return sorted(found, key=lambda driver: -driver.share)


def _orthonormal(draws: Array, w: Array) -> Array:
    """Polynomials in the draws' ranks that have no mean. Few distinct values allow few of them."""
    distinct, which = np.unique(draws, return_inverse=True)
    mass = np.bincount(which, w)
    ranks = (2 * np.cumsum(mass) - mass - 1)[which]
    powers = np.vander(ranks, min(DEGREE + 1, max(len(distinct), 2)), increasing=True)
    return np.linalg.qr(np.sqrt(w)[:, None] * powers)[0][:, 1:] / np.sqrt(w)[:, None]


def against(study: Findings, draws: Array, values: Array, binary: bool, bins: int) -> Array:
    """For equally full `bins` of `draws`: their mean, and that of `values` with its interval."""
    edges = np.unique(np.quantile(draws, np.linspace(0, 1, bins + 1)[1:-1], method="lower"))
    which, alpha, rows = np.searchsorted(edges, draws), 1 - study.confidence, []
    weights = np.ones(len(draws)) if study.weights is None else study.weights
    for own in (which == i for i in np.unique(which)):
        w, moments, counter = weights[own] / weights[own].mean(), Moments(1), Counter(1)
        moments.add(values[own, None], w)
        estimate = moments.estimate(alpha)[:3]
        if binary:
            counter.add(values[own, None] > 0, w)
            heaviest = None if study.weights is None else 1 / DEFENSIVE / weights[own].mean()
            estimate = counter.rates(np.ones(1), np.ones(1), np.array([alpha]), heaviest)[0][1:4]
        rows.append([np.average(draws[own], weights=w), *estimate])
    return np.array(rows)
