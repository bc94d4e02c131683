"""A quantile of a sample, with an interval from its order statistics."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import bdtr, bdtrc, ndtri

from smpc.linalg import Array


def quantile(
    values: Array, weights: Array | None, q: float, alpha: float
) -> tuple[float, float, float]:
    """The value, and the ends of its interval. They are infinite where the trials are too few.

    A value that is NaN might have been anything. It is left out of the estimate, and widens the
    interval both ways.
    """
    known = ~np.isnan(values)
    if not known.any():
        return np.nan, np.nan, np.nan
    order = np.argsort(values[known])
    ordered = np.concatenate([[-np.inf], values[known][order], [np.inf]])
    if weights is None:
        # The number of trials under the true quantile is binomial.
        count, ranks = len(values), np.arange(len(values) + 1)
        low = np.count_nonzero(bdtr(ranks, count, q) <= alpha / 2) - (count - known.sum())
        high = np.argmax(bdtrc(ranks, count, q) <= alpha / 2) + 1
        places = np.array([max(1, np.ceil(q * known.sum() - 1e-9)), low, high], int)
    else:
        places = _weighted_places(weights[known][order], weights[~known].sum(), q, alpha)
    value, low, high = ordered[places.clip(0, len(ordered) - 1)].tolist()
    return value, low, high


def _weighted_places(weights: Array, lost: float, q: float, alpha: float) -> Array:
    """The places whose weighted share of the trials might be `q`, by the normal approximation."""
    total, squares = weights.sum() + lost, np.cumsum(weights**2)
    below = np.cumsum(weights)
    # A tail with few trials says little of its own scatter, so it gets at least a binomial one.
    nearby = uniform_filter1d(weights, 15, mode="nearest")
    variance = (1 - q) ** 2 * squares + q**2 * (squares[-1] - squares)
    reach = -ndtri(alpha / 2) * np.sqrt(np.maximum(variance, q * (1 - q) * total * nearby))
    middle = np.searchsorted(below, q * below[-1]).clip(None, len(below) - 1)
    too_low = np.flatnonzero((below + lost + reach < q * total)[: middle + 1])
    too_high = np.flatnonzero((below - reach > q * total)[middle:]) + middle
    return 1 + np.array([middle, too_low.max(initial=-1), too_high.min(initial=len(below))])
