"""The estimate of an unknown disturbance, against the truth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from experiments.findings import Findings
from experiments.plots import choose, style
from experiments.plots.geometry import drawable, span
from experiments.plots.sample import trial_notes, without_strays
from experiments.tables.frames import kept_weights
from experiments.tables.signals import unknown_names
from smpc.arguments.checks import whole_number


def plot_disturbance(
    study: Findings,
    controller: str | None = None,
    *,
    disturbance: int | str = 0,
    paths: int = 4,
    ax: Axes | None = None,
) -> Axes:
    """Draw the unknown part of one `disturbance` in a few trials, and the filter's estimate of it.

    It is given by name, or by index among those that have an unknown part.
    """
    result, names = choose.result(study, controller), unknown_names(study.problem)
    if not names:
        return style.nothing(style.axes(ax), "The model has no unknown disturbance")
    i, ax = choose.entry("disturbance", disturbance, names), style.axes(ax)
    estimates, truth = drawable(result.estimates[..., i]), drawable(result.disturbances[..., i])
    clock, shown = style.clock(study.problem, True), slice(whole_number("paths", paths, 0))
    times = clock.dt * np.arange(estimates.shape[1])
    for trial, (estimate, true) in enumerate(zip(estimates[shown], truth[shown], strict=True)):
        colour = style.series(trial)["color"]
        ax.plot(times, true, color=colour, linewidth=1, linestyle="--")
        ax.plot(times, estimate, color=colour, linewidth=1.4)
    entries: style.Entries = {
        "estimate, a colour for each trial": Line2D([], [], color=style.INK, lw=1.4)
    }
    errors = (estimates - truth)[:, -1]
    if (known := np.isfinite(errors)).any():
        entries["truth"] = Line2D([], [], color=style.INK, linewidth=1, linestyle="--")
        size = np.sqrt(np.average(errors[known] ** 2, weights=kept_weights(study, result)[known]))
        note = f"Last RMS error {size:.2g}, in {known.sum():,} trials"
    else:
        note = "The truth is not known"
    ax.set_ylim(*span(without_strays(estimates[shown]), without_strays(truth[shown])))
    style.step_axis(ax, 0, len(times) - 1, clock)
    notes = (note, *trial_notes(study, result))
    style.label(ax, clock.label, style.short(names[i]), style.short(result.name), notes)
    style.legend_below(ax, entries)
    return ax
