"""What there is to draw of a plan or a result: paths, and their moments at each step."""

from dataclasses import dataclass, replace

import numpy as np

from experiments.findings import Findings, Result
from experiments.plots.geometry import SIGMAS, drawable
from experiments.tables.frames import kept_weights
from experiments.tables.signals import kept_paths, lowered_along
from smpc import InputError, Plan, Problem
from smpc.arguments.checks import whole_number
from smpc.linalg import Array
from smpc.lowering.to_plan import signal_moments

PATHS = 100
# A trial this many interquartile ranges from the median does not get to set the view.
STRAY = 10


@dataclass(frozen=True)
class Sample:
    """One kind of signal of one controller.

    Attributes
    ----------
    paths : (trials, steps, size)
    means, covariances : (steps, size), (steps, size, size)
    source : str
        Where the moments come from: "sampled", "planned" or "first plan".
    notes : tuple of str
        What a reader must know about the trials.
    count : int
        How many trials sampled moments rest on.
    """

    paths: Array
    means: Array
    covariances: Array
    source: str
    notes: tuple[str, ...] = ()
    count: int = 0

    @property
    def basis(self) -> str:
        """The source, with the size of the sample if there is one."""
        return f"sampled from {self.count:,}" if self.count else self.source

    def select(self, entries: list[int]) -> "Sample":
        """The sample of only these entries."""
        return replace(
            self,
            paths=self.paths[..., entries],
            means=self.means[:, entries],
            covariances=self.covariances[:, entries][:, :, entries],
        )

    def band(self, i: int) -> Array:
        """The mean of entry `i` less and plus 3σ, `(2, steps)`."""
        reach = SIGMAS * np.sqrt(np.maximum(self.covariances[:, i, i], 0))
        return drawable(np.array([self.means[:, i] - reach, self.means[:, i] + reach]))

    def extent(self, i: int) -> Array:
        """Values of entry `i` that the view should hold. Runaway trials are not among them."""
        values, band = self.paths[:, :, i], self.band(i)
        if self.source != "sampled" or not len(values):
            return np.concatenate([band.ravel(), without_strays(values).ravel()])
        usual = without_strays(values)
        low, high = np.fmin.reduce(usual), np.fmax.reduce(usual)
        sane = (band >= 3 * low - 2 * high) & (band <= 3 * high - 2 * low)
        return np.concatenate([low, high, band[sane]])


def without_strays(values: Array) -> Array:
    """`values (trials, columns)`, with NaN for those that dwarf the bulk of the trials."""
    kept = drawable(values)
    # Once most trials have diverged, those that are left may be running away too.
    some = 2 * np.isfinite(kept).sum(axis=0) > len(kept)
    kept[:, ~some] = np.nan
    if not some.any():
        return kept
    ranks = np.round([[0.25], [0.5], [0.75]] * (np.isfinite(kept[:, some]).sum(axis=0) - 1))
    low, middle, high = np.take_along_axis(np.sort(kept[:, some], axis=0), ranks.astype(int), 0)
    # A saturated input has no spread at some steps, so all steps share one yardstick.
    reach = (
        max(STRAY * (high - low).max(), np.ptp(middle)) or STRAY * np.abs(middle).max() or np.inf
    )
    kept[:, some] = np.where(np.abs(kept[:, some] - middle) <= reach, kept[:, some], np.nan)
    return kept


def planned(problem: Problem, plan: Plan, kind: str) -> Sample:
    """A plan's moments of one kind of signal, with no paths."""
    if kind == "state":
        means, covariances = plan.means, plan.covariances
    elif kind == "input":
        means, covariances = plan.feedforward, plan.input_covariances
    elif own := problem.halfspaces.signals.columns.get(kind):
        steps = problem.halfspaces.signals.defined[:, own.start]
        means, covariances = signal_moments(lowered_along(problem, plan), plan)
        means, covariances = means[steps, own], covariances[steps, own, own]
    else:
        cause = "has no planned moments, since no cost or constraint is on that kind of signal"
        raise InputError("signal", cause)
    return Sample(np.empty((0, *means.shape)), means, covariances, "planned")


def sampled(study: Findings, result: Result, kind: str, moments: str, paths: int) -> Sample:
    """The first `paths` kept trials of `result`, with its "sampled" or "planned" `moments`.

    Those of a controller without a plan are always sampled.
    """
    sample = from_trials(study, result, kept_paths(study.problem, result, kind), paths)
    if moments == "sampled" or result.plan is None:
        return sample
    source = "first plan" if result.solves["total"] else "planned"
    return replace(
        planned(study.problem, result.plan, kind),
        paths=sample.paths,
        source=source,
        notes=sample.notes,
    )


def from_trials(study: Findings, result: Result, values: Array, paths: int) -> Sample:
    """The sample of `values (kept, steps, size)` along the kept trials, showing `paths` of them."""
    values, count = drawable(values), len(values)
    shown = values[: whole_number("paths", paths, 0)]
    moments = weighted_moments(values, kept_weights(study, result))
    return Sample(shown, *moments, "sampled", trial_notes(study, result), count)


def trial_notes(study: Findings, result: Result) -> tuple[str, ...]:
    """Why the trials in a plot are not a plain sample of the closed loop."""
    notes = []
    if result.diverged:
        notes.append(f"{result.diverged:,} of {result.trials:,} trials diverged")
    if study.effective_trials is not None:
        notes.append("Trials have shifted noise; moments are weighted")
    return tuple(notes)


def weighted_moments(paths: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and covariance at each step of those `paths` that are still finite there."""
    alive = np.isfinite(paths.sum(axis=2))
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = alive * weights[:, None]
        shares = shares / shares.sum(axis=0)
        values = np.where(alive[..., None], paths, 0.0)
        means = np.einsum("ts,tsi->si", shares, values)
        errors = (values - means).transpose(1, 0, 2)
        scatter = (errors * shares.T[..., None]).transpose(0, 2, 1) @ errors
        return means, scatter / (1 - (shares**2).sum(axis=0))[:, None, None]
