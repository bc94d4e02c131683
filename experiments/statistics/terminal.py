"""Judge the sampled final state against its targets, allowing for sampling error."""

import numpy as np

from experiments.findings import Estimate, Terminal
from experiments.statistics.intervals import Moments, judge
from smpc import Problem
from smpc.linalg import Array, apply, whitening
from smpc.problem.statement import bounded_states, pinned_states
from smpc.standard.feasibility import TARGET_TOLERANCE

# What the solvers may miss the bound by, as a fraction of its scale.
TOLERANCE = 1e-6


class TerminalCheck:
    """A second pass over the final states, once their mean and covariance are known.

    Re-solving makes the final state far from Gaussian, so the error of its variance is measured
    too, along the direction that comes nearest to the bound. With `about_target` the bound is on
    the second moment about the target, and so it stands in for the mean of the states under it.
    """

    def __init__(self, problem: Problem, moments: Moments, about_target: bool = False) -> None:
        self._problem, self._moments = problem, moments
        self._squares = Moments(1)
        _, units, _, grain = problem.halfspaces.frame
        self._scale = units.states + grain.states / TOLERANCE
        self._least = TARGET_TOLERANCE * units.states + grain.states
        self._centre, self._judged, bounded = (
            moments.mean,
            pinned_states(problem),
            bounded_states(problem),
        )
        if about_target and problem.terminal_mean is not None:
            self._centre[self._judged] = problem.terminal_mean[self._judged]
            self._judged = np.setdiff1d(self._judged, bounded)
        offset = moments.mean - self._centre
        self._second = moments.cov + np.outer(offset, offset)
        self._direction = None
        if problem.terminal_cov is not None and np.isfinite(self._second).all():
            own, self._direction = self._second[np.ix_(bounded, bounded)], np.zeros(len(offset))
            self._direction[bounded] = _tightest_direction(
                own, problem.terminal_cov, self._scale[bounded]
            )

    def add(self, states: Array, weights: Array) -> None:
        if self._direction is not None:
            along = apply(self._direction[None], states - self._centre)
            self._squares.add(along**2, weights)

    def result(self, alpha: float, diverged: int) -> Terminal:
        moments = self._moments
        offset, ratio = self._mean_offset(), self._cov_ratio(alpha)
        mean_verdict = cov_verdict = None
        if offset is not None:
            misses = diverged or offset > moments.quantile(alpha / len(self._judged))
            mean_verdict = "misses" if misses else "consistent"
        if ratio is not None:
            verdict = judge(np.array(ratio.low), np.array(ratio.high), 1 + TOLERANCE)
            cov_verdict = "exceeds" if diverged else str(verdict)
        return Terminal(
            moments.mean,
            moments.standard_error,
            moments.cov,
            offset,
            mean_verdict,
            ratio,
            cov_verdict,
        )

    def _mean_offset(self) -> float | None:
        target = self._problem.terminal_mean
        if target is None or not len(self._judged):
            return None
        # Without noise there is no standard error, and the solver's tolerance is what is left.
        error = np.maximum(self._moments.standard_error, self._least)
        return float((np.abs(self._moments.mean - target) / error)[self._judged].max())

    def _cov_ratio(self, alpha: float) -> Estimate | None:
        if self._problem.terminal_cov is None:
            return None
        if self._direction is None:
            return Estimate(np.nan, np.nan, np.nan)
        ratio = float(self._direction @ self._second @ self._direction)
        error, z = float(self._squares.standard_error[0]), self._squares.quantile(alpha)
        # The largest of n equal variances comes out too large by up to √(2(n−1)) standard errors.
        chosen = np.sqrt(2 * (len(self._problem.terminal_cov) - 1))
        return Estimate(ratio, max(0.0, float(ratio - (z + chosen) * error)), ratio + z * error)


def _tightest_direction(cov: Array, bound: Array, scale: Array) -> Array:
    """The v that maximises vᵀ cov v subject to vᵀ bound v = 1, for a bound that may be singular."""
    T = whitening(bound, scale, TOLERANCE**2)
    return T.T @ np.linalg.eigh(T @ cov @ T.T)[1][:, -1]
