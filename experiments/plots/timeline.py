"""One signal of a sample against time or the step."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from experiments.plots import limits, marks, style
from experiments.plots.geometry import SIGMAS, span, widen
from experiments.plots.sample import Sample
from experiments.tables.signals import Signal, target
from smpc import Problem
from smpc.linalg import Array
from smpc.problem.statement import terms_of

_BAND: dict[str, Any] = {"facecolor": (style.BLUE, 0.12), "edgecolor": style.BLUE, "linewidth": 0.9}
_REFERENCE: dict[str, Any] = {"color": style.GREEN, "linewidth": 1.3, "ls": "-.", "zorder": 3.5}
# The view grows to take in a limit that is within this many times the data's range.
_REACH = 1.0
_MOST_VECTOR_STEPS = 2000


def draw_timeline(
    ax: Axes, problem: Problem, sample: Sample, signal: Signal, view: Array, title: str, time: bool
) -> Axes:
    """Draw `signal` with its limits and target. Without `time`, by step and with no reference."""
    clock, steps = style.clock(problem, time), len(sample.means)
    entries = draw_spread(ax, sample, signal.entry, clock.dt)
    for name, rows in limits.by_firmness(problem.halfspaces).items():
        bounds = limits.on_entry(rows, signal.column, steps)
        entries |= limits.draw_in_time(ax, bounds, view, clock.dt, name)
    if time and len(reference := _reference(problem, signal)):
        entries["reference"] = ax.plot(
            clock.dt * np.arange(len(reference)), reference, **_REFERENCE
        )[0]
    entries |= _draw_target(ax, problem, sample, signal, clock.dt * problem.horizon)
    notes = sample.notes
    if signal.column is not None and (time or signal.kind == "state"):
        notes += limits.hidden_note(problem, [signal.column], every=not time)
    notes += _out_of_view(limits.on_entry(problem.halfspaces, signal.column, steps), view)
    ax.set_ylim(*view)
    style.step_axis(ax, 0, steps - 1, clock)
    # A long run goes into a vector file as an image, to keep that small.
    drawn: list[Any] = [*ax.lines, *ax.collections, *ax.patches]
    for artist in drawn if steps > _MOST_VECTOR_STEPS else ():
        artist.set(rasterized=True, linewidth=np.minimum(artist.get_linewidth(), 0.4))
    style.label(ax, clock.label, style.short(signal.name), title, notes)
    style.legend_below(ax, entries)
    return ax


def draw_spread(ax: Axes, sample: Sample, i: int, dt: float) -> style.Entries:
    """Draw the paths, the mean and the 3σ band of entry `i`."""
    times, band = dt * np.arange(len(sample.means)), sample.band(i)
    values = sample.paths[:, :, i]
    entries = marks.trials(ax, np.stack(np.broadcast_arrays(times, values), axis=-1))
    dot = "o" if np.isfinite(sample.means[:, i]).sum() <= 25 else "none"
    mean = ax.plot(times, sample.means[:, i], marker=dot, markersize=2.5, **marks.MEAN)[0]
    ax.fill_between(times, *band, zorder=3, **_BAND)
    return entries | {f"mean, {sample.source}": mean, f"±3σ, {sample.basis}": Patch(**_BAND)}


def timeline_view(problem: Problem, sample: Sample, signal: Signal, time: bool) -> Array:
    """The y interval `(2,)` that holds the sample, the target, and nearby limits and references."""
    bounds = limits.on_entry(problem.halfspaces, signal.column, len(sample.means)).ravel()
    near = np.append(bounds, _reference(problem, signal) if time else [])
    held = span(sample.extent(signal.entry), _target(problem, sample, signal), margin=0.01)
    return widen(held, near, _REACH)


def _out_of_view(bounds: Array, view: Array) -> tuple[str, ...]:
    seen = ((bounds > view[0]) & (bounds < view[1])).any(axis=1)
    nearest = np.array([np.fmax.reduce(bounds[0]), np.fmin.reduce(bounds[1])])
    listed = ", ".join(f"{limit + 0.0:.4g}" for limit in nearest[np.isfinite(nearest) & ~seen])
    return (f"Limits out of view: {listed}",) if listed else ()


def _reference(problem: Problem, signal: Signal) -> Array:
    """What the cost draws it towards, NaN where it has no weight. Empty if that is always zero."""
    for kind, weight, _, reference in terms_of(problem):
        if kind == signal.kind:
            weighed = weight[:, signal.entry, signal.entry] > 0
            if reference[weighed, signal.entry].any():
                return np.where(weighed, reference[:, signal.entry], np.nan)
    return np.empty(0)


def _target(problem: Problem, sample: Sample, signal: Signal) -> Array:
    """The target mean, and the ends of the terminal bound's 3σ interval. Each may be NaN."""
    if signal.kind != "state":
        return np.full(3, np.nan)
    (mean, cov), i = target(problem), signal.entry
    centre = sample.means[-1, i] if np.isnan(mean[i]) else mean[i]
    return np.append(mean[i], centre + SIGMAS * np.sqrt(cov[i, i]) * np.array([-1, 1]))


def _draw_target(
    ax: Axes, problem: Problem, sample: Sample, signal: Signal, at: float
) -> style.Entries:
    entries, (mean, *ends) = style.Entries(), _target(problem, sample, signal)
    if np.isfinite(mean):
        entries["target mean"] = ax.plot(at, mean, **marks.TARGET_MEAN)[0]
    if np.isfinite(ends).all():
        entries["3σ of the terminal bound"] = ax.plot([at, at], ends, marker="_", **marks.TARGET)[0]
    return entries
