"""What a study finds, as plain records."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smpc import InputError, Plan, Problem
from smpc.arguments.checks import positive
from smpc.linalg import Array, Indices, Mask

# From the best to the worst.
VERDICTS = ("below", "consistent", "exceeds")


class _Rate(NamedTuple):
    violations: int
    rate: float
    low: float
    high: float
    bound: float
    verdict: str


class Rate(_Rate):
    """How often something was violated, with its interval from `low` to `high`.

    The verdict is "exceeds" when the interval lies above `risk`, "below" when it lies at or under
    it, and "consistent" otherwise. Under importance sampling `violations` counts the shifted
    trials, and `rate` is the weighted estimate.

    Attributes
    ----------
    risk : float
        What was asked for. It is no entry of the tuple, which programs unpack.
    bound : float
        What a guarantee proves. Only hard limits make it more than `risk`.
    """

    _risk: float | None = None

    @property
    def risk(self) -> float:
        return self.bound if self._risk is None else self._risk


@dataclass(frozen=True, eq=False)
class Rates:
    """Many rates, as one `(p,)` array for each attribute of `Rate`. `rates[j]` is a `Rate`."""

    violations: Indices
    rate: Array
    low: Array
    high: Array
    bound: Array
    verdict: np.ndarray
    risk: Array

    def __len__(self) -> int:
        return len(self.rate)

    def __getitem__(self, j: int) -> Rate:
        rate = Rate(*(getattr(self, name)[j].item() for name in Rate._fields))
        rate._risk = self.risk[j].item()
        return rate


class Estimate(NamedTuple):
    """A sample mean and its interval. All are NaN when every trial diverged."""

    mean: float
    low: float
    high: float


class Quantile(NamedTuple):
    """A quantile and its interval. An end is infinite where the trials are too few to bound it."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False)
class Metric:
    """One number for each trial of one controller.

    Attributes
    ----------
    mean, low, high : float
        The mean and its interval, over the trials that did not diverge.
    difference : Estimate or None
        Less that of the study's baseline on the same noise. None for the baseline.
    values : (trials,)
        NaN where the trial diverged. Under importance sampling they need the study's `weights`.
    """

    mean: float
    low: float
    high: float
    difference: Estimate | None
    _values: Callable[[], Array]
    _quantile: Callable[[float], tuple[float, float, float]]

    @property
    def values(self) -> Array:
        return self._values()

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.mean, self.low, self.high)

    def quantile(self, q: float) -> Quantile:
        """The value that a share `q` of the runs stay at or under, such as 0.99.

        Its interval is from order statistics, and allows for any value in a trial that diverged.
        """
        if not 0 < positive("q", q) < 1:
            raise InputError("q", f"must lie between 0 and 1, such as 0.99; got {q}")
        return Quantile(*self._quantile(q))

    def __repr__(self) -> str:
        return f"Metric(mean {self.mean:.6g}, from {self.low:.6g} to {self.high:.6g})"


class Driver(NamedTuple):
    """The `share` of an outcome's variance that one parameter explains, with its interval."""

    name: str
    share: float
    low: float
    high: float

    @property
    def matters(self) -> bool:
        """Whether the trials show that it has any effect."""
        return self.low > 0


class Terminal(NamedTuple):
    """The sampled moments of the final state, against their targets where there are any.

    Attributes
    ----------
    mean, standard_error : (n,)
    cov : (n, n)
    mean_offset : float or None
        The largest distance of an entry of `mean` from its target, in standard errors.
    mean_verdict : "consistent", "misses" or None
    cov_ratio : Estimate or None
        The variance over its bound, in the direction where that is largest. The limit is 1.
    cov_verdict : "below", "consistent", "exceeds" or None
    """

    mean: Array
    standard_error: Array
    cov: Array
    mean_offset: float | None
    mean_verdict: str | None
    cov_ratio: Estimate | None
    cov_verdict: str | None

    @property
    def missed(self) -> tuple[str, ...]:
        """Which of the targets "mean" and "covariance" are missed."""
        misses = {
            "mean": self.mean_verdict == "misses",
            "covariance": self.cov_verdict == "exceeds",
        }
        return tuple(target for target, missed in misses.items() if missed)


class Exact(NamedTuple):
    """The true violation probabilities of a fixed policy on a linear Gaussian plant.

    Attributes
    ----------
    constraints : (p,)
    joint, joint_input : float
        Of violating any state constraint, and any input constraint. NaN where too many
        half-spaces matter for the integration.
    joint_error, joint_input_error : float
        The error of the numerical integration.
    """

    constraints: Array
    joint: float
    joint_error: float
    joint_input: float
    joint_input_error: float


class Limited(NamedTuple):
    """How often a hard limit changed the input: in what share of `runs`, and `steps` a run."""

    runs: float
    steps: float


class PerTrial(NamedTuple):
    """One controller's outcome in each trial.

    Attributes
    ----------
    costs : (trials,)
    terminal_states : (trials, n)
        Like the cost, NaN where the trial diverged.
    violated : (trials, p) bool
    diverged_at : (trials,)
        The first step with a non-finite or runaway value, or -1.
    weights : (trials,)
        The importance weights. All are 1 under plain sampling.
    """

    costs: Array
    terminal_states: Array
    violated: Mask
    diverged_at: Indices
    weights: Array


class Replay(NamedTuple):
    """One trial, simulated again.

    Attributes
    ----------
    states : (N+1, n)
    inputs : (N, m)
    forecasts : list of (means, covariances)
        Entry k is what the controller predicted at step k, from step k to the end of its
        window. The list is empty for a controller without a `forecast` method.
    """

    states: Array
    inputs: Array
    forecasts: list[tuple[Array, Array]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """One controller's part of a study.

    Attributes
    ----------
    name : str
    trials : int
    joint, joint_input : Rate
        Of violating any state constraint, and any input constraint, against the sum of their risks.
        Outputs count with the states, and rates with the inputs.
    constraints : Rates
        In the order of `problem.halfspaces`. The intervals hold for all of them together.
    pooled : dict of Rate
        In a run of 50 steps or more: each constraint's share of violated steps, against its mean
        risk of a step. `violations` counts the trials that had any.
    trials_needed : int or None
        How many trials would do, when these are too few to judge the smallest risk.
    cost : Estimate
        Like `cost_difference` and `terminal`, over the trials that did not diverge.
    cost_difference : Estimate or None
        The cost less that of the study's baseline on the same noise. None for the baseline.
    terminal : Terminal
    second_moment : bool
        Whether the terminal bound is judged on the second moment about the target.
    limited : Limited or None
        None without hard limits, and for a controller that does not count.
    diverged : int
        Trials that turned non-finite or ran away. They count as violating from then on.
    solves : dict of int
        The re-solves: `total`, `adopted` and `kept`; `kept_infeasible`, `kept_costlier` and
        `kept_failed`; `fallback` and `iterations`. All are 0 for a controller that has none.
    seconds : float
        Simulation time, summed over the workers, without imports and compilation.
    plan : Plan or None
        The controller's first plan.
    exact : Exact or None
    caveats : tuple of str
        Why the bounds are not guaranteed for this controller on this plant. Empty if they are.
    states, inputs : (kept, N+1, n), (kept, N, m)
        The trajectories of the first trials. Importance sampling shifts their noise.
    disturbances, estimates : (kept, N, unknown entries)
        The unknown part of the model's disturbance along those, and the filter's estimate of it.
        The first is NaN on a user's plant. Both are empty if there is none.
    metrics : dict of Metric
        Your own, and each constraint's `NAME.deepest`, `NAME.summed` and `NAME.share`.
    parameter_estimates : dict of (kept, N)
        What the filter has made of each uncertain parameter by each step.

    Examples
    --------
    >>> from experiments import run_study
    >>> study = run_study("double-integrator", controllers=["solve-once"], trials=200)
    >>> joint = study["solve-once"].joint
    >>> joint.low <= joint.rate <= joint.high
    True
    """

    name: str
    trials: int
    joint: Rate
    joint_input: Rate
    constraints: Rates
    pooled: Mapping[str, Rate]
    trials_needed: int | None
    cost: Estimate
    cost_difference: Estimate | None
    terminal: Terminal
    second_moment: bool
    limited: Limited | None
    diverged: int
    solves: Mapping[str, int]
    seconds: float
    plan: Plan | None
    exact: Exact | None
    caveats: tuple[str, ...]
    states: Array
    inputs: Array
    disturbances: Array
    estimates: Array
    metrics: Mapping[str, Metric]
    parameter_estimates: Mapping[str, Array]
    _read: Callable[[int], PerTrial]

    @property
    def verdict(self) -> str:
        """The worst verdict on a rate. `terminal.missed` tells of the terminal targets."""
        verdicts = {self.joint.verdict, self.joint_input.verdict, *self.constraints.verdict}
        verdicts |= {rate.verdict for rate in self.pooled.values()} & {"exceeds"}
        return str(max(verdicts, key=VERDICTS.index))

    @property
    def worst(self) -> int | None:
        """The half-space with the worst verdict and rate over risk. None if none was violated."""
        return int(ranking(self)[-1]) if self.constraints.violations.any() else None

    def per_trial(self, limit: int | None = None) -> PerTrial:
        """The outcomes of all trials, or of the first `limit`, read from the study's chunks."""
        return self._read(self.trials if limit is None else max(1, min(limit, self.trials)))

    def __repr__(self) -> str:
        return f"Result({self.name!r}, {self.verdict}, joint rate {self.joint.rate:.3g})"


def ranking(result: Result) -> Indices:
    """The half-spaces from the best to the worst. Among equal rates, exact ones decide."""
    rates = result.constraints
    tie = -rates.risk if result.exact is None else result.exact.constraints / rates.risk
    return np.lexsort((tie, rates.rate / rates.risk, rates.verdict == "exceeds"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    """The data of a study, which tables, plots and the report read. `Study` describes it."""

    problem: Problem
    document: Mapping[str, Any]
    results: Mapping[str, Result]
    trials: int
    seed: int
    confidence: float
    solver: str
    window: int | None
    infeasible: Mapping[str, str]
    baseline: str
    mismatch: tuple[str, ...]
    noise_law: str | None
    effective_trials: float | None
    weights: Array | None
    parameters: Mapping[str, Array]
    warnings: tuple[str, ...]
    versions: Mapping[str, str]
    calendar: tuple[float, float] | None
    folder: Path | None
    _replay: Callable[[str, int], Replay]

    def __getitem__(self, name: str) -> Result:
        if name in self.infeasible:
            raise KeyError(f"`{name}` has no result, as no fixed inputs keep the risks")
        return self.results[name]

    def replay(self, controller: str, trial: int = 0) -> Replay:
        """Simulate one trial again, and record the controller's forecast at each step.

        Raises `InputError` if that needs a user's code and the study was loaded from a folder.
        """
        return self._replay(controller, trial)


@dataclass(frozen=True, eq=False, repr=False)
class SweepFindings:
    """The data of a sweep, which its plot reads. `Sweep` describes it."""

    parameter: str
    values: tuple[Any, ...]
    studies: tuple[Findings | None, ...]
    folder: Path | None

    @property
    def controllers(self) -> tuple[str, ...]:
        """The names of the controllers."""
        return tuple(dict.fromkeys(name for s in self.studies if s for name in s.results))
