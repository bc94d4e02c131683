"""The report's metrics and parameters: their figures, their tables, and the worst trials."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from experiments import plots
from experiments.findings import Findings, Result
from experiments.plots import choose, style
from experiments.plots.trajectories import Trials
from experiments.report.figures import LOW, NARROW, Chart
from experiments.report.tables import Cell, Table, estimate_text, table_of
from experiments.statistics.drivers import VIOLATION
from experiments.tables.grid import beyond_rounding
from experiments.tables.metrics import QUANTILES, between, own_metrics, rankings, share, varied
from experiments.tables.signals import Signal
from smpc import InputError
from smpc.linalg import Array
from smpc.problem.statement import entries_of

MOST_PARAMETERS, MOST_OUTCOMES, MOST_TRIALS = 8, 4, 2


class Worst(NamedTuple):
    """One of a controller's worst trials. It has no `path` if a replay needs the user's code."""

    controller: str
    trial: int
    why: str
    path: tuple[Array, Array] | None


def worst_trials(study: Findings) -> list[Worst]:
    """Those that diverge, then those that violate at most steps, and then the costliest."""
    found = []
    for name, result in study.results.items() if varied(study) else ():
        trials, entries = result.per_trial(), entries_of(study.problem)
        shares = [result.metrics[f"{entry.name}.share"].values for entry in entries]
        order = np.lexsort((trials.costs, sum(shares, 0 * trials.costs), trials.diverged_at >= 0))
        for trial in order[::-1][:MOST_TRIALS].tolist():
            broken = dict.fromkeys(study.problem.halfspaces.name[trials.violated[trial]].tolist())
            why = f"violates {', '.join(broken)}" if broken else f"costs {trials.costs[trial]:.4g}"
            if trials.diverged_at[trial] >= 0:
                why = f"diverges at step {trials.diverged_at[trial]}"
            found.append(Worst(name, trial, why, _path(study, result, trial)))
    return found


def _path(study: Findings, result: Result, trial: int) -> tuple[Array, Array] | None:
    if trial < len(result.states):
        return result.states[trial], result.inputs[trial]
    try:
        return study.replay(result.name, trial)[:2]
    except InputError:
        return None


def dispersion_charts(study: Findings, worst: list[Worst]) -> dict[str, list[Chart]]:
    names, results = varied(study)[:MOST_PARAMETERS], study.results.values()
    ranked = {of for result in results for of in rankings(study, result)}
    outcomes = [of for of in (VIOLATION, *own_metrics(study)) if of in ranked][:MOST_OUTCOMES]
    estimated = [name for name in names if name in study[study.baseline].parameter_estimates]

    def chart(stem: str, i: int, about: str, plot: Any, each: Any, **options: Any) -> Chart:
        panels: list[Any] = [partial(plot, study, one, **options) for one in each]
        size = (LOW[0], 1.2 + 0.28 * len(names)) if stem == "drivers" else NARROW
        return Chart(f"{stem}-{i + 1}", about, panels, size)

    replays: list[Any] = [partial(_draw_replay, study, each) for each in worst if each.path]
    return {
        "drivers": [
            chart("drivers", i, f"What drives {of}", plots.plot_drivers, study.results, of=of)
            for i, of in enumerate(outcomes[:1])
        ],
        "parameters": [
            chart(
                "parameters", i, f"{of} against each parameter", plots.plot_parameter, names, of=of
            )
            for i, of in enumerate(outcomes)
        ],
        "estimates": [
            chart(
                "estimates",
                i,
                f"Estimates of {p}",
                plots.plot_estimates,
                study.results,
                parameter=p,
            )
            for i, p in enumerate(estimated)
        ],
        "replays": [Chart("replays", "The worst trials", replays, NARROW)] if replays else [],
    }


def _draw_replay(study: Findings, worst: Worst, *, ax: Axes) -> Axes:
    """The trial among its controller's others, in the signal whose limit it breaks, if any."""
    assert worst.path is not None
    problem, rows = study.problem, study.problem.halfspaces
    broken = rows.support[rows.violated(*worst.path) & (rows.support.sum(axis=1) == 1)].sum(axis=0)
    limited = [signal for signal in choose.limited(problem) if broken[signal.column]]
    scene = (
        max(limited, key=lambda s: broken[s.column]) if limited else choose.state_scenes(problem)[0]
    )
    if isinstance(scene, Signal):
        y = rows.signals.path(scene.kind, *worst.path)[:, scene.entry]
        x = style.clock(problem, True).dt * np.arange(len(y))
    else:
        x, y = worst.path[0][:, scene].T
    Trials(study, scene).draw(worst.controller, ax=ax)
    entries = style.legend_entries(ax)
    (line,) = ax.plot(x, y, color=style.PURPLE, linewidth=1.8, zorder=8)
    ax.set(xlim=_holding(ax.get_xlim(), x), ylim=_holding(ax.get_ylim(), y))
    for text in ax.findobj(Text):
        if text.get_text() == ax.get_title(loc="left"):
            text.set_text(f"{style.short(worst.controller, 18)}: trial {worst.trial}")
            break
    style.legend_below(ax, {"the trial": line} | entries)
    return ax


def _holding(view: tuple[float, float], values: np.ndarray) -> tuple[float, float]:
    """`view`, which grows for `values` by at most its own size, as a run may leave for good."""
    (low, high), size = view, view[1] - view[0]
    seen = np.nan_to_num(values, nan=low).clip(low - size, high + size)
    return min(low, seen.min()), max(high, seen.max() + size / 50)


def metrics_table(study: Findings, own: bool) -> Table:
    """The user's `own` metrics, or else those of the constraints."""
    rows, asked = [], own_metrics(study)
    for name in (name for name in study[study.baseline].metrics if (name in asked) == own):
        for controller, result in study.results.items():
            metric = result.metrics[name]
            row = {"Metric": Cell(name), "Controller": Cell(controller)}
            row["Mean"] = Cell(estimate_text(metric.estimate))
            if metric.difference:
                less = beyond_rounding(metric.difference, metric.estimate)
                row["Paired difference"] = Cell(estimate_text(less, "+"))
            for q in QUANTILES:
                value, _, ends = between(metric.quantile(q)).partition(" ")
                row[f"{100 * q:g}th percentile"] = Cell(value, ends.strip("()"))
            rows.append(row)
    return table_of(rows)


def ranking_table(study: Findings) -> Table:
    rows = []
    for controller, result in study.results.items():
        for of, ranking in rankings(study, result).items():
            row = {"Controller": Cell(controller), "Outcome": Cell(of)}
            for driver in sorted(ranking, key=lambda driver: varied(study).index(driver.name)):
                value, _, ends = share(driver).partition(" ")
                unshown = Cell("not shown", f"under {100 * driver.high:.2g}%")
                row[f"{driver.name} "] = (
                    Cell(value, ends.strip("()")) if driver.matters else unshown
                )
            rows.append(row)
    return table_of(rows)


def worst_table(study: Findings, worst: list[Worst]) -> Table:
    rows, drawn = [], 0
    for controller, trial, why, path in worst:
        drawn += path is not None
        link = f"#replay-{drawn}" if path else ""
        row = {
            "Controller": Cell(controller),
            "Trial": Cell(str(trial), link=link),
            "It": Cell(why),
        }
        rows.append(
            row | {f"{p} ": Cell(f"{study.parameters[p][trial]:.4g}") for p in varied(study)}
        )
    return table_of(rows)
