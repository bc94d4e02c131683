"""One entry of a sample against the step."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from experiments.plots import limits, marks, style
from experiments.plots.geometry import SIGMAS, span, widen
from experiments.plots.sample import Sample
from smpc import Problem
from smpc.linalg import Array

_BAND: dict[str, Any] = {"facecolor": (style.BLUE, 0.12), "edgecolor": style.BLUE, "linewidth": 0.9}
# The view grows to take in a limit that is within this many times the data's range.
_REACH = 1.0


def draw_timeline(
    ax: Axes, problem: Problem, sample: Sample, on: str, i: int, view: Array, title: str
) -> None:
    """Draw state or input `i` with its limits, and a state's terminal target."""
    column = _column(problem, on, i)
    bounds = limits.on_entry(problem, column, len(sample.means))
    entries = draw_spread(ax, sample, i) | limits.draw_in_time(ax, bounds, view)
    notes = sample.notes
    if on == "state":
        entries |= _draw_target(ax, problem, sample, i)
        notes += limits.hidden_note(problem, [i])
    unseen = np.isfinite(bounds).any(axis=1) & ~((bounds > view[0]) & (bounds < view[1])).any(
        axis=1
    )
    if unseen.any():
        nearest = [np.fmax.reduce(bounds[0]), np.fmin.reduce(bounds[1])]
        notes += (
            f"Limits out of view: {', '.join(f'{b:.4g}' for b in np.array(nearest)[unseen])}",
        )
    names = problem.model.state_names + problem.model.input_names
    ax.set_ylim(*view)
    style.step_axis(ax, 0, len(sample.means) - 1)
    style.label(ax, "step", style.short(names[column]), title, notes)
    style.legend_below(ax, entries)


def draw_spread(ax: Axes, sample: Sample, i: int) -> style.Entries:
    """Draw the paths, the mean and the 3σ band of entry `i`."""
    steps, band = np.arange(len(sample.means)), sample.band(i)
    values = sample.paths[:, :, i]
    entries = marks.trials(ax, np.stack(np.broadcast_arrays(steps, values), axis=-1))
    dot = "o" if np.isfinite(sample.means[:, i]).sum() <= 25 else "none"
    mean = ax.plot(steps, sample.means[:, i], marker=dot, markersize=2.5, **marks.MEAN)[0]
    ax.fill_between(steps, *band, zorder=3, **_BAND)
    return entries | {f"mean, {sample.source}": mean, f"±3σ, {sample.basis}": Patch(**_BAND)}


def timeline_view(problem: Problem, sample: Sample, on: str, i: int) -> Array:
    """The y interval `(2,)` that holds the sample, the target and nearby limits."""
    target = _target(problem, sample, i) if on == "state" else np.empty(0)
    bounds = limits.on_entry(problem, _column(problem, on, i), len(sample.means))
    return widen(span(sample.extent(i), target, margin=0.01), bounds, _REACH)


def _column(problem: Problem, on: str, i: int) -> int:
    return i if on == "state" else problem.model.n_states + i


def _target(problem: Problem, sample: Sample, i: int) -> Array:
    """The ends of the terminal bound's 3σ interval, or the target mean, or nothing."""
    mean, bound = problem.terminal_mean, problem.terminal_cov
    if bound is None:
        return np.empty(0) if mean is None else mean[[i]]
    centre = sample.means[-1, i] if mean is None else mean[i]
    return centre + SIGMAS * np.sqrt(bound[i, i]) * np.array([-1, 1])


def _draw_target(ax: Axes, problem: Problem, sample: Sample, i: int) -> style.Entries:
    entries, last = style.Entries(), problem.horizon
    if problem.terminal_mean is not None:
        entries["target mean"] = ax.plot(last, problem.terminal_mean[i], **marks.TARGET_MEAN)[0]
    if problem.terminal_cov is not None:
        ends = _target(problem, sample, i)
        line = ax.plot([last, last], ends, marker="_", **marks.TARGET)[0]
        entries["3σ of the terminal bound"] = line
    return entries
