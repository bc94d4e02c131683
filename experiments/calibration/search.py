"""Find the factor on the margins at which a rate, which falls as they grow, just meets an aim."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

MOST_TRIES = 20


class FactorSearch:
    """`rate_at` gives NaN where the problem is infeasible. `rates` holds all that it has given."""

    def __init__(self, rate_at: Callable[[float], float], least: float, most: float) -> None:
        self._rate_at, self._least, self._most = rate_at, least, most
        self.rates: dict[float, float] = {}

    def find(self, aim: float, tolerance: float) -> float | None:
        """The least factor tried whose rate is at most `aim`. None if there is none.

        The search stops once that rate is within the relative `tolerance` of the aim.
        """
        for _ in range(MOST_TRIES):
            if (factor := self._next(aim, tolerance)) is None or factor in self.rates:
                break
            self.rates[factor] = self._rate_at(factor)
        return self._bracket(aim)[1]

    def _bracket(self, aim: float) -> tuple[float | None, float | None]:
        """The factors that are known to be just too small, and just large enough."""
        high = min((f for f, rate in self.rates.items() if rate <= aim), default=None)
        below = (f for f, rate in self.rates.items() if rate > aim and f < (high or math.inf))
        return max(below, default=None), high

    def _next(self, aim: float, tolerance: float) -> float | None:
        low, high = self._bracket(aim)
        infeasible = min(
            (f for f, rate in self.rates.items() if math.isnan(rate)), default=math.inf
        )
        if high is not None and self.rates[high] >= (1 - tolerance) * aim:
            return None

        def distance(rate: float) -> float:
            """A Gaussian rate's margin, which is about proportional to the factor."""
            return float(-ndtri(np.clip(rate, 1e-15, 1 - 1e-15)))

        goal = distance((1 - tolerance / 2) * aim)
        if low is not None and high is not None:
            ends = distance(self.rates[low]), distance(self.rates[high])
            share = (goal - ends[0]) / (ends[1] - ends[0]) if self.rates[high] else 0.5
            return low + min(max(share, 0.05), 0.95) * (high - low) if high > 1.001 * low else None
        if high is not None:
            ratio = goal / distance(self.rates[high]) if self.rates[high] else 0.6
            return max(high * min(max(ratio, 0.3), 0.98), self._least)
        if low is None:
            return max(infeasible / 2, self._least) if self.rates else 1.0
        ratio = goal / max(distance(self.rates[low]), 1e-9)
        wider = min(low * min(max(ratio, 1.02), 2), self._most)
        if wider < infeasible:
            return wider
        return (low + infeasible) / 2 if infeasible > 1.02 * low else None
