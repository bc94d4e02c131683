"""The forecasts that controllers were told, over what happened."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from experiments.findings import Findings
from experiments.plots import choose, marks, style
from experiments.scenario.forecasts import forecasts_of


def forecast_names(study: Findings) -> list[str]:
    told = forecasts_of(study.document, study.problem)
    return [told.series.label(i)[0] for i in told.columns.get(0, ())] if told else []


def plot_forecasts(study: Findings, series: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """Draw each issue of one forecast `series`, given by name or index, over the truth."""
    told, ax = forecasts_of(study.document, study.problem), style.axes(ax)
    if not (told and told.columns):
        style.label(ax, "", "", style.short(study.problem.name))
        return style.nothing(ax, "The study has no forecasts")
    labels = {i: told.series.label(i) for i in told.columns[0]}
    column = list(labels)[choose.entry("series", series, [name for name, _ in labels.values()])]
    (name, sign), clock, N = labels[column], style.clock(study.problem, True), study.problem.horizon
    issues = {
        k: columns[column][: N - k] for k, columns in told.columns.items() if column in columns
    }
    points = np.full((len(issues), max(map(len, issues.values())), 2), np.nan)
    for drawn, (k, values) in zip(points, issues.items(), strict=True):
        drawn[: len(values)] = np.column_stack(
            [clock.dt * (k + np.arange(len(values))), sign * values]
        )
    many = points[..., 0].size > marks.MOST_VECTOR_POINTS
    marks.curves(ax, points, color=style.BLUE, linewidth=0.8, alpha=0.6, rasterized=many)
    ax.plot(*points[:, 0].T, ".", color=style.BLUE, markersize=1 if many else 5, rasterized=many)
    truth = sign * told.series.stated[:N, column]
    (line,) = ax.plot(
        clock.dt * np.arange(N), truth, color=style.INK, linewidth=0.5 if many else 1.6
    )
    style.step_axis(ax, 0, N - 1, clock)
    style.label(ax, clock.label, style.short(name), "forecasts", [f"{len(issues):,} issues"])
    style.date_axis(ax, study, clock.dt)
    issued = Line2D([], [], color=style.BLUE, linewidth=0.8, marker=".")
    style.legend_below(ax, {"what happened": line, "a forecast, from its issue": issued})
    return ax
