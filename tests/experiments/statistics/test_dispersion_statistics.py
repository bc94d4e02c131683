"""Quantiles and the ranking of parameters, over many seeds."""

import numpy as np
import pytest
from scipy import stats

from experiments.statistics.drivers import ranked
from experiments.statistics.quantiles import quantile


@pytest.mark.parametrize(("q", "count"), [(0.5, 50), (0.95, 300), (0.99, 1000)])
@pytest.mark.parametrize("shift", [0, 1.5])
def test_the_intervals_of_quantiles_cover(q, count, shift):
    rng, truth, found = np.random.default_rng(0), np.exp(stats.norm.ppf(q)), []
    for _ in range(1000):
        z = rng.standard_normal(count) + shift * (rng.random(count) > 0.25)
        weights = 1 / (0.25 + 0.75 * np.exp(shift * z - shift**2 / 2)) if shift else None
        found.append(quantile(np.exp(z), weights, q, 0.05))
    values, low, high = np.transpose(found)
    assert 0.935 <= ((low <= truth) & (truth <= high)).mean() < 0.995
    assert np.median(values) == pytest.approx(truth, rel=0.1)


def test_few_or_lost_trials_open_the_interval():
    values = np.arange(1.0, 101)
    assert quantile(values, None, 0.5, 0.05) == (50, 40, 61)
    assert quantile(values, None, 0.99, 0.05) == (99, 97, np.inf)
    assert quantile(np.append(values[:90], [np.nan] * 10), None, 0.5, 0.05) == (45, 30, 61)


@pytest.mark.parametrize("threshold", [None, 2.5, 4.5])
def test_the_ranking_finds_the_two_of_five_that_matter(threshold):
    rng, found, false = np.random.default_rng(1), 0, 0
    for _ in range(100):
        draws = dict(zip("abcde", rng.standard_normal((5, 3000)), strict=True))
        draws["e"] = draws["e"].round()
        values = draws["b"] + 0.6 * draws["d"] ** 2 + 0.5 * rng.standard_normal(3000)
        values = values if threshold is None else 1.0 * (values > threshold)
        ranking = ranked(draws, values, None, 0.05)
        # With some thirty failures, only the stronger of the two must show.
        found += {d.name for d in ranking[:2] if d.matters} >= set(
            "d" if threshold == 4.5 else "bd"
        )
        false += any(driver.matters for driver in ranking if driver.name in "ace")
    assert found >= 95
    assert false <= 5


def test_a_share_is_that_of_the_variance():
    draws = dict(zip("ab", np.random.default_rng(2).random((2, 20_000)), strict=True))
    first, second = ranked(draws, 2 * draws["a"] + draws["b"], None, 0.05)
    assert (first.name, first.low < 0.8 < first.high, second.low < 0.2 < second.high) == (
        "a",
        True,
        True,
    )
    assert first.share == pytest.approx(0.8, abs=0.02)
