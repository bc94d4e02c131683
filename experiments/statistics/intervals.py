"""Intervals and verdicts. `alpha` is the chance that an interval misses, over both its sides."""

import math

import numpy as np
from scipy.special import betainccinv, betaincinv, gammainccinv, gammaincinv, stdtrit

from experiments.findings import Estimate, Rates
from smpc.linalg import Array, Indices

# Trials are enough for a risk when a rate equal to it has an interval that ends within this
# factor of it.
SHARPNESS = 1.5
# With fewer effective violations than this, their weights say little about those not yet seen.
FEW_VIOLATIONS = 10


def judge(low: Array, high: Array, bound: Array | float) -> np.ndarray:
    """The verdict on each interval."""
    return np.where(low > bound, "exceeds", np.where(high <= bound, "below", "consistent"))


def clopper_pearson(violations: Indices, trials: int, alpha: Array) -> tuple[Array, Array]:
    """The exact binomial interval."""
    others = trials - violations
    low = betaincinv(np.maximum(violations, 1), others + 1, alpha / 2)
    high = betainccinv(violations + 1, np.maximum(others, 1), alpha / 2)
    return np.where(violations > 0, low, 0.0), np.where(others > 0, high, 1.0)


def gamma_interval(
    total: Array, squares: Array, unseen: Array, trials: int, alpha: Array
) -> tuple[Array, Array]:
    """Fay and Feuer's interval for a weighted count, from the sums of its weights and squares.

    Unlike the normal interval it is skewed, and is not empty when nothing was counted: its upper
    end allows for one more violation, of weight `unseen`.
    """
    more, more_squares = total + unseen, squares + unseen**2
    high = more_squares / more * gammainccinv(more**2 / more_squares, alpha / 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        low = squares / total * gammaincinv(total**2 / squares, alpha / 2)
    return np.clip(np.nan_to_num(low) / trials, 0, 1), np.minimum(high / trials, 1)


def trials_for(risk: float, alpha: float) -> int:
    """How many trials measure `risk` to within `SHARPNESS`, to two digits."""
    counts = np.arange(1, 2000)
    enough = counts[np.argmax(gammainccinv(counts + 1, alpha / 2) <= SHARPNESS * counts)]
    unit = 10 ** max(0, math.floor(math.log10(enough / risk)) - 1)
    return math.ceil(enough / risk / unit) * unit


class Counter:
    """Streams the weighted counts of several events."""

    def __init__(self, events: int) -> None:
        self.trials = 0
        self.counts = np.zeros(events, np.int64)
        self._total, self._squares, self._heaviest = np.zeros((3, events))

    def add(self, happened: np.ndarray, weights: Array) -> None:
        """Count `happened (trials, events)`."""
        trial, event = np.nonzero(happened)
        self.trials += len(happened)
        np.add.at(self.counts, event, 1)
        np.add.at(self._total, event, weights[trial])
        np.add.at(self._squares, event, weights[trial] ** 2)
        np.maximum.at(self._heaviest, event, weights[trial])

    def effective(self) -> Array:
        """For each event, the number of equal weights that would be as informative."""
        return self._total**2 / np.where(self._squares > 0, self._squares, 1)

    def rates(self, risks: Array, bounds: Array, alpha: Array, max_weight: float | None) -> Rates:
        """The rates. `max_weight` is the largest possible weight, or None if all are 1."""
        if max_weight is None:
            low, high = clopper_pearson(self.counts, self.trials, alpha)
        else:
            unseen = np.where(self.effective() < FEW_VIOLATIONS, max_weight, self._heaviest)
            low, high = gamma_interval(self._total, self._squares, unseen, self.trials, alpha)
        # A risk of 0 is the joint risk of no constraints. Only divergence counts against it.
        high = np.where((risks == 0) & (self.counts == 0), 0.0, high)
        rate = np.minimum(self._total / self.trials, 1)
        return Rates(self.counts, rate, low, high, bounds, judge(low, high, risks), risks)


class Moments:
    """Streams the weighted mean and covariance of vectors, leaving out the non-finite ones.

    The mean is divided by the sum of the weights. For a cost, which is large beside its spread,
    that is far more precise than dividing by the number of trials.
    """

    def __init__(self, size: int) -> None:
        self._origin = np.full(size, np.nan)
        # Σ w z zᵀ and Σ w² z zᵀ, with z = [1; x − origin]. The origin, which is the first
        # batch's mean, keeps the variance from cancelling.
        self._sums = np.zeros((2, size + 1, size + 1))

    def add(self, values: Array, weights: Array) -> None:
        """Take in `values (trials, size)`."""
        finite = np.isfinite(values).all(axis=1)
        if not finite.any():
            return
        values, weights = values[finite], weights[finite]
        if np.isnan(self._origin[0]):
            self._origin = values.mean(axis=0)
        z = np.column_stack([np.ones(len(values)), values - self._origin])
        for sums, w in zip(self._sums, (weights, weights**2), strict=True):
            sums += np.einsum("ti,tj->ij", z * w[:, None], z)

    @property
    def effective(self) -> float:
        """The effective sample size, (Σw)² / Σw²."""
        total, squares = self._sums[:, 0, 0]
        return float(total**2 / squares) if squares else 0.0

    @property
    def mean(self) -> Array:
        return self._origin + self._offset()

    @property
    def cov(self) -> Array:
        return self._centred(0)

    @property
    def standard_error(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self._centred(1)), 0) / (self._sums[0, 0, 0] or 1))

    def estimate(self, alpha: float) -> Estimate:
        """The first entry's mean, with Student's interval."""
        mean, half = float(self.mean[0]), self.quantile(alpha) * float(self.standard_error[0])
        return Estimate(mean, mean - half, mean + half)

    def quantile(self, alpha: float) -> float:
        """The number of standard errors on each side of an interval."""
        return float(-stdtrit(self.effective - 1, alpha / 2))

    def _offset(self) -> Array:
        return self._sums[0, 0, 1:] / (self._sums[0, 0, 0] or 1)

    def _centred(self, power: int) -> Array:
        """Σ w^(power+1) (x − mean)(x − mean)ᵀ / Σ w, with Bessel's correction."""
        size = len(self._origin)
        if self.effective <= 1 + 1e-9:
            return np.full((size, size), np.nan)
        centre = np.column_stack([-self._offset(), np.eye(size)])
        scatter = centre @ self._sums[power] @ centre.T
        return (scatter + scatter.T) / 2 / self._sums[0, 0, 0] / (1 - 1 / self.effective)
