"""Dispersion studies: outcomes against a parameter, their ranking, and their estimates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from experiments.findings import Findings
from experiments.plots import choose, style
from experiments.plots.geometry import drawable, span
from experiments.statistics.drivers import VIOLATION, against, drivers, outcome
from experiments.tables.metrics import varied

# A bin has at least this many trials, and there are at most this many bins.
FEWEST, MOST_BINS = 50, 10


def plot_parameter(
    study: Findings, parameter: int | str = 0, *, of: str = VIOLATION, ax: Axes | None = None
) -> Axes:
    """Draw each controller's mean outcome against one parameter, in equally full bins.

    Parameters
    ----------
    of : "violation", "cost" or the name of a metric
    """
    if not (names := varied(study)):
        return _nothing(style.axes(ax), study.problem.name, "No parameter was drawn")
    name, ax = names[choose.entry("parameter", parameter, names)], style.axes(ax)
    bins, entries = int(np.clip(study.trials // FEWEST, 2, MOST_BINS)), style.Entries()
    for i, result in enumerate(study.results.values()):
        values, look = outcome(study, result, of), style.series(i)
        x, y, low, high = drawable(
            against(study, study.parameters[name], values, of == VIOLATION, bins)
        ).T
        ax.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
        (line,) = ax.plot(x, y, linewidth=1.2, markersize=4, **look)
        entries[style.distinct(result.name, entries)] = line
    what = "share of runs that violate" if of == VIOLATION else f"mean {style.short(of)}"
    style.label(
        ax, style.short(name), what, f"against {style.short(name)}", [style.intervals(study)]
    )
    style.legend_below(ax, entries)
    return ax


def plot_drivers(
    study: Findings, controller: str | None = None, *, of: str = VIOLATION, ax: Axes | None = None
) -> Axes:
    """Draw the share of an outcome's variance that each parameter explains, with its interval."""
    result, ax = choose.result(study, controller), style.axes(ax)
    if not (ranking := drivers(study, outcome(study, result, of))):
        return _nothing(ax, result.name, "The outcome is the same in all trials")
    for row, driver in enumerate(ranking):
        colour = style.BLUE if driver.matters else style.GREY
        ax.plot([100 * driver.low, 100 * driver.high], [row, row], color=colour, linewidth=1.6)
        ax.plot(100 * driver.share, row, "o", color=colour, markersize=5.5, clip_on=False)
    style.name_rows(ax, [driver.name for driver in ranking])
    ax.set_xlim(left=0)
    ax.grid(axis="x", color=style.FAINT, linewidth=0.6)
    style.label(ax, f"% of the variance of {style.short(of, 16)}", "", style.short(result.name))
    looks = {"matters": style.BLUE, "not shown to matter": style.GREY}
    style.legend_below(ax, {key: Line2D([], [], color=c, marker="o") for key, c in looks.items()})
    return ax


def plot_estimates(
    study: Findings,
    controller: str | None = None,
    *,
    parameter: int | str = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the filter's last estimate of a parameter against its draw, in the kept trials."""
    result, ax = choose.result(study, controller), style.axes(ax)
    if not (names := [name for name in result.parameter_estimates if name in study.parameters]):
        return _nothing(ax, result.name, "No parameter was estimated")
    name = names[choose.entry("parameter", parameter, names)]
    estimates = drawable(result.parameter_estimates[name][:, -1])
    truth = study.parameters[name][: len(estimates)]
    ends = span(truth, estimates)
    (line,) = ax.plot(ends, ends, color=style.INK, linewidth=0.8)
    (dots,) = ax.plot(truth, estimates, ".", color=style.BLUE, markersize=3, alpha=0.6)
    ax.set(xlim=ends, ylim=ends)
    errors = (estimates - truth)[np.isfinite(estimates)]
    notes = (
        [f"RMS error {np.sqrt(np.mean(errors**2)):.2g}, in {len(errors):,} trials"]
        if len(errors)
        else []
    )
    style.label(ax, f"true {style.short(name)}", "last estimate", style.short(result.name), notes)
    style.legend_below(ax, {"a trial": dots, "no error": line})
    return ax


def _nothing(ax: Axes, title: str, reason: str) -> Axes:
    style.label(ax, "", "", style.short(title))
    return style.nothing(ax, reason)
