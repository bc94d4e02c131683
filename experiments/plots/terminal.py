"""The final states against their target."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.findings import Findings, Result
from experiments.plots import choose, limits, marks, obstacles, style
from experiments.plots.geometry import SIGMAS, drawable, ellipses, span
from experiments.plots.plane import draw_target, frame, target_outline
from experiments.plots.sample import trial_notes, without_strays
from experiments.tables.signals import target
from smpc import Problem
from smpc.linalg import Array

_MOST_POINTS = 500
_CLOUD: dict[str, Any] = {"color": style.GREY, "alpha": 0.5, "zorder": 1}


def plot_terminal(
    study: Findings,
    controller: str | None = None,
    *,
    states: choose.Pair | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one controller's final states, and the 3σ ellipse of all trials against the target's.

    One state gives a histogram. The arguments are those of `plot_trajectories`. Where only
    some states have a target, those are drawn by default.
    """
    problem, result = study.problem, choose.result(study, controller)
    chosen, ax = choose.final_states(problem, states), style.axes(ax)
    # Where enough trajectories were kept, the chunks need not be read again.
    enough = len(result.states) >= min(result.trials, _MOST_POINTS)
    final = result.states[:, -1] if enough else result.per_trial(_MOST_POINTS).terminal_states
    cloud = drawable(final[:_MOST_POINTS, chosen])
    cloud = cloud[np.isfinite(cloud).all(axis=1)]
    title, notes = style.short(result.name), trial_notes(study, result)
    if len(chosen) == 1:
        entries = _draw_histogram(ax, problem, result, chosen[0], cloud)
        name = style.short(problem.model.state_names[chosen[0]])
        style.label(ax, name, "trials", title, notes)
    else:
        entries, view = _draw_cloud(ax, problem, result, chosen, cloud)
        rows = problem.halfspaces
        entries |= limits.shade(ax, rows[rows.step == problem.horizon], chosen, view)
        shapes = obstacles.in_plane(problem, chosen)
        entries |= obstacles.draw(ax, shapes, chosen, view, np.array([problem.horizon]))
        frame(ax, problem, chosen, view, title, notes)
    style.legend_below(ax, entries)
    return ax


def _draw_cloud(
    ax: Axes, problem: Problem, result: Result, plane: list[int], cloud: Array
) -> tuple[style.Entries, Array]:
    mean = drawable(result.terminal.mean[plane])
    outline = ellipses(mean[None], result.terminal.cov[np.ix_(plane, plane)][None])
    entries: style.Entries = {
        "final states": ax.plot(*cloud.T, "o", markersize=2, markeredgewidth=0, **_CLOUD)[0],
        "mean of all trials": ax.plot(*mean, **marks.DOT)[0],
        "3σ of all trials": marks.curves(ax, outline, **marks.SPREAD | {"linewidth": 1.3}),
    }
    entries |= draw_target(ax, problem, plane, mean)
    goal = target_outline(problem, plane, mean)
    view = [_view(cloud[:, [j]], outline[..., j], goal[..., j]) for j in range(2)]
    return entries, np.array(view)


def _draw_histogram(
    ax: Axes, problem: Problem, result: Result, i: int, cloud: Array
) -> style.Entries:
    sides, mean = SIGMAS * np.array([-1, 1]), drawable(result.terminal.mean[[i]])
    spread = drawable(mean + sides * np.sqrt(result.terminal.cov[i, i]))
    lines = {"mean of all trials": (mean, marks.MEAN), "3σ of all trials": (spread, marks.SPREAD)}
    goal, centre, ends = target(problem), mean, np.empty(0)
    if np.isfinite(goal.mean[i]):
        centre = ends = goal.mean[[i]]
        lines["target mean"] = (centre, marks.TARGET_LINE)
    if np.isfinite(goal.cov[i, i]):
        ends = centre + sides * np.sqrt(goal.cov[i, i])
        lines["3σ of the terminal bound"] = (ends, marks.TARGET)
    view = _view(cloud, spread, ends)
    counts, edges = np.histogram(cloud, bins=40, range=(view[0], view[1]))
    entries: style.Entries = {"final states": ax.stairs(counts, edges, fill=True, **_CLOUD)}
    for name, (values, look) in lines.items():
        for value in values[np.isfinite(values)]:
            entries[name] = ax.axvline(value, **look)
    ax.set(xlim=view, ylim=(0, 1.08 * max(counts.max(), 1)))
    return entries


def _view(cloud: Array, spread: Array, goal: Array) -> Array:
    """Hold the cloud and the target, and the `spread` unless runaway trials have inflated it."""
    bulk = span(without_strays(cloud))
    sane = np.abs(spread - bulk.mean()) <= 3 * np.diff(bulk)
    return span(without_strays(cloud), spread[sane], goal, margin=0.08)
