import numpy as np
import pytest
from scipy import stats

from experiments.statistics.intervals import Counter, Moments, clopper_pearson, judge, trials_for
from experiments.statistics.terminal import TerminalCheck
from smpc import Model, Problem


@pytest.mark.parametrize(("k", "n"), [(0, 10), (10, 10), (3, 17), (50, 100_000), (1, 1)])
def test_the_interval_is_scipys_exact_one(k, n):
    expected = stats.binomtest(k, n).proportion_ci(0.99, method="exact")
    assert clopper_pearson(np.array(k), n, np.array(0.01)) == pytest.approx(expected, rel=1e-6)


def test_an_interval_that_ends_on_the_bound_is_below_it():
    verdicts = judge(np.array([0.11, 0.1, 0.0, 0.0]), np.array([0.2, 0.2, 0.1, 0.11]), 0.1)
    assert verdicts.tolist() == ["exceeds", "consistent", "below", "consistent"]


def test_the_suggested_trials_measure_the_risk_to_within_a_half():
    def sharpness(trials):
        return clopper_pearson(np.array(round(trials * 5e-4)), trials, np.array(1e-3))[1] / 5e-4

    needed = trials_for(5e-4, 1e-3)
    assert sharpness(needed) <= 1.5 < sharpness(int(0.85 * needed))


def test_streamed_moments_are_numpys_despite_a_large_offset():
    values = 1e9 + np.random.default_rng(0).normal(size=(1000, 3)) @ np.triu(np.ones((3, 3)))
    moments = Moments(3)
    for part in np.split(np.vstack([values, [np.nan, 0, 0]]), [10, 400]):
        moments.add(part, np.ones(len(part)))
    np.testing.assert_allclose(moments.cov, np.cov(values.T), rtol=1e-6)
    expected = stats.ttest_1samp(values[:, 0] - 1e9, 0).confidence_interval(0.9)
    assert np.subtract(moments.estimate(0.1)[1:], 1e9) == pytest.approx(expected, abs=1e-6)


def test_weighted_intervals_cover_a_gaussian_tail_and_a_mean():
    rng, truth, rate_hits, mean_hits = np.random.default_rng(1), stats.norm.sf(4), 0, 0
    for _ in range(400):
        x = rng.normal(size=400) + 4 * (rng.random(400) > 0.25)
        weights = 1 / (0.25 + 0.75 * np.exp(4 * x - 8))
        counter, moments = Counter(1), Moments(1)
        counter.add(x[:, None] > 4, weights)
        moments.add(x[:, None], weights)
        rate = counter.rates(np.array([truth]), np.array([truth]), np.array([0.05]), max_weight=4)[
            0
        ]
        rate_hits += rate.verdict == "consistent"
        mean_hits += moments.estimate(0.05).low < 0 < moments.estimate(0.05).high
        assert rate.high < 2 * truth
    assert rate_hits >= 370
    assert 365 <= mean_hits <= 395


def judged(states, **targets):
    n = states.shape[1]
    problem = Problem(
        Model(np.eye(n), np.eye(n), horizon=1), initial_mean=np.ones(n), R=1, **targets
    )
    moments, weights = Moments(n), np.ones(len(states))
    moments.add(states, weights)
    check = TerminalCheck(problem, moments)
    check.add(states, weights)
    return check.result(0.05, diverged=0)


@pytest.mark.parametrize("n", [1, 4, 12])
@pytest.mark.parametrize("law", ["normal", "laplace"])
def test_a_final_state_exactly_on_target_is_seldom_accused(n, law):
    rng, scales = np.random.default_rng(n), np.geomspace(1e-3, 1e3, n)
    spread = scales / (np.sqrt(2) if law == "laplace" else 1)
    samples = (spread * getattr(rng, law)(size=(1000, n)) for _ in range(60))
    finals = [judged(x, terminal_mean=np.zeros(n), terminal_cov=scales**2) for x in samples]
    assert sum(final.cov_verdict == "exceeds" for final in finals) <= 4
    assert sum(final.mean_verdict == "misses" for final in finals) <= 7


def test_a_final_state_off_target_is_caught_in_any_direction():
    x = np.random.default_rng(0).normal(size=(5000, 2))
    correlated = x @ np.linalg.cholesky([[0.9, 0.4], [0.4, 0.9]]).T + [0, 0.1]
    final = judged(correlated, terminal_mean=[0, 0], terminal_cov=1)
    assert (final.mean_verdict, final.cov_verdict) == ("misses", "exceeds")
    assert final.cov_ratio.low < 1.3 < final.cov_ratio.high
    assert judged(0.9 * x, terminal_cov=1).cov_verdict == "below"


def test_a_singular_bound_allows_rounding_and_no_more():
    x = np.random.default_rng(0).normal(size=(2000, 2))
    exact = judged(x * [0.5, 1e-15] + [0, 1e-12], terminal_mean=[0, 0], terminal_cov=[1, 0])
    assert (exact.mean_verdict, exact.cov_verdict) == ("consistent", "below")
    assert judged(x * [0.5, 1e-3], terminal_cov=[1, 0]).cov_verdict == "exceeds"
