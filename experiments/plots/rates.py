"""Violation rates, with their intervals, against their bounds."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from experiments.findings import Findings, Rates, ranking
from experiments.plots import choose, marks, style
from experiments.plots.probability import probability_axis
from experiments.tables.grid import consecutive
from experiments.tables.limits import gave_way
from experiments.tables.signals import any_constraint
from smpc.arguments.checks import choice
from smpc.linalg import Array, Indices

_BOUND: dict[str, Any] = {"color": style.INK, "linewidth": 1.2, "linestyle": "--", "zorder": 2}
_PROVED: dict[str, Any] = _BOUND | {"color": style.GREY, "linewidth": 1.0, "linestyle": "-."}
_EXACT: dict[str, Any] = {"marker": "x", "markeredgewidth": 0.9, "linestyle": "none", "zorder": 5}
_EXACT_CURVE: dict[str, Any] = {"linewidth": 1.0, "linestyle": (0, (1, 1.2)), "zorder": 3}
_CONCEDED: dict[str, Any] = {"facecolor": (style.ORANGE, 0.2), "linewidth": 0, "zorder": 0}
# Over more steps than this, markers and bars merge, and lines and bands take their place.
_MOST_STEPS, _BLOCKS = 500, 52
_MOST_BARS = 30


def plot_rates(study: Findings, *, constraint: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw each controller's violation rate at each step, against the bound.

    Where a step has several half-spaces, the one drawn is the controller's worst: the one whose
    rate is the largest share of its bound.

    Parameters
    ----------
    constraint : str, optional
        The name of one constraint or obstacle. By default all are taken together.

    Examples
    --------
    >>> from experiments import plots, run_study
    >>> study = run_study("double-integrator", controllers=["solve-once"], trials=200)
    >>> plots.plot_rates(study, constraint="wall").figure.savefig("rates.pdf")
    """
    rows, ax = choose.halfspaces(study.problem, constraint), style.axes(ax)
    if not len(rows):
        return style.nothing(ax, "The problem has no chance constraints")
    table = study.problem.halfspaces[rows]
    steps = np.unique(table.step)
    if len(steps) > _MOST_STEPS:
        return _draw_in_blocks(ax, study, rows, constraint or "all constraints")
    one_bound = len(np.unique(np.column_stack([table.step, table.risk]), axis=0)) == len(steps)
    shares = np.array([result.constraints.risk for result in study.results.values()])
    one_bound &= bool((shares == study.problem.halfspaces.risk).all())
    entries = style.Entries()
    for index, result in enumerate(study.results.values()):
        rates, look = result.constraints, style.series(index)
        exact = None if result.exact is None else result.exact.constraints
        worst = _worst_per_step(ranking(result), rows, study.problem.halfspaces.step)
        x = _dodge(steps, index, len(study.results))
        entries[style.distinct(result.name, entries)] = _draw_series(ax, x, rates, worst, index)
        if exact is not None:
            _draw_exact(ax, steps, x, exact[worst], look["color"])
        if not one_bound:
            _draw_bound(ax, steps, rates.risk[worst], color=look["color"])
    if one_bound:
        _draw_bound(ax, steps, table.risk[np.searchsorted(table.step, steps)])
    bound = "bound" if one_bound else "bound of the one drawn"
    entries[style.distinct(bound, entries)] = Line2D([], [], **_BOUND)
    if (table.bound > table.risk).any():
        loosest = np.maximum.reduceat(table.bound, np.searchsorted(table.step, steps))
        _draw_bound(ax, steps, loosest, **_PROVED)
        entries[style.distinct("proved, at most", entries)] = Line2D([], [], **_PROVED)
    entries |= _mark_concessions(ax, study, rows)
    if any(r.exact is not None for r in study.results.values()):
        entries["exact probability"] = Line2D([], [], color=style.GREY, **_EXACT_CURVE)

    # The axis suits every constraint, so that their plots compare.
    every = [result.constraints for result in study.results.values()]
    highs = [np.maximum(rates.high, rates.bound) for rates in every]
    # A weighted rate can be far too small to matter, and would stretch the axis.
    least = np.concatenate([every[0].risk / 2, *(rates.rate for rates in every)])
    least = least[least >= 1e-3 * every[0].risk.min()]
    probability_axis(ax, "y", least, np.concatenate(highs))
    style.step_axis(ax, steps[0], steps[-1])
    notes = [f"{style.intervals(study)}, simultaneous"]
    hits = table.shape >= 0
    notes += [f"Worst {'one' if hits.any() else 'half-space'} at each step"] * (
        len(rows) > len(steps)
    )
    title = style.short(constraint or f"all {'obstacles' if hits.all() else 'constraints'}")
    style.label(ax, "step", "collision rate" if hits.all() else "violation rate", title, notes)
    style.date_axis(ax, study, 1)
    style.legend_below(ax, entries)
    return ax


def plot_joint_rates(study: Findings, *, on: str = "state", ax: Axes | None = None) -> Axes:
    """Draw the rate of violating any "state" or any "input" constraint, and the Boole bound."""
    on_input, ax = choice("on", on, ("state", "input")) == "input", style.axes(ax)
    if not (study.problem.halfspaces.on_input == on_input).any():
        return style.nothing(ax, f"The problem has no {on} constraints")
    bound = study.problem.halfspaces.joint_risk(on)
    entries: style.Entries = {"Boole bound": ax.axvline(bound, **_BOUND)}
    values = [bound, proved := study.problem.halfspaces.boole_bound(on)]
    if proved > bound:
        entries["proved, with the hard limits"] = ax.axvline(proved, **_PROVED)
    for row, result in enumerate(study.results.values()):
        rate, look = result.joint_input if on_input else result.joint, style.series(row)
        ax.plot([rate.low, rate.high], [row, row], color=look["color"], linewidth=1.6)
        ax.plot(rate.rate, row, markersize=5.5, mfc=look["color"] if rate.rate else "white", **look)
        values += [rate.rate, rate.high]
        exact = getattr(result.exact, "joint_input" if on_input else "joint", np.nan)
        if np.isfinite(exact):
            cross = ax.plot(exact, row + 0.25, color=style.INK, markersize=4, **_EXACT)
            entries["exact probability"] = cross[0]
    probability_axis(ax, "x", np.array(values), np.array(values))
    style.name_rows(ax, study.results)
    style.label(
        ax,
        "violation rate in a run",
        "",
        any_constraint(study.problem, on),
        [style.intervals(study)],
    )
    style.legend_below(ax, entries)
    return ax


def _draw_in_blocks(ax: Axes, study: Findings, rows: Indices, title: str) -> Axes:
    """A long run's single steps are too many to see, so each block of them has its mean."""
    table, entries, shown = study.problem.halfspaces, style.Entries(), []
    steps = np.unique(table.step[rows])
    firsts = np.linspace(0, len(steps), _BLOCKS, endpoint=False).astype(int)

    def means(values: Array) -> Array:
        return np.add.reduceat(values, firsts) / np.diff(firsts, append=len(steps))

    x = means(steps.astype(float))
    for index, result in enumerate(study.results.values()):
        worst = _worst_per_step(ranking(result), rows, table.step)
        shown += [means(result.constraints.rate[worst]), means(result.constraints.risk[worst])]
        (line,) = ax.plot(x, shown[-2], linewidth=1, markersize=2.5, **style.series(index))
        entries[style.distinct(result.name, entries)] = line
        bound = ax.plot(x, shown[-1], **_BOUND)[0]
    probability_axis(ax, "y", np.concatenate(shown), np.concatenate(shown))
    style.step_axis(ax, steps[0], steps[-1])
    note = f"Means over {len(steps) // _BLOCKS:,} steps of each step's worst"
    style.label(ax, "step", "violation rate", style.short(title), [note])
    style.date_axis(ax, study, 1)
    style.legend_below(ax, entries | {style.distinct("bound", entries): bound})
    return ax


def _mark_concessions(ax: Axes, study: Findings, rows: Indices) -> style.Entries:
    """Tint the steps at which a first plan gives way on one of `rows`."""
    missed = np.any([gave_way(study.problem, r.plan) for r in study.results.values()], axis=0)
    steps = np.unique(study.problem.halfspaces.step[rows[missed[rows]]])
    spans = [ax.axvspan(run[0] - 0.5, run[-1] + 0.5, **_CONCEDED) for run in consecutive(steps)]
    return {"the first plan gives way": spans[0]} if spans else {}


def _worst_per_step(order: Indices, rows: Indices, steps: Indices) -> Indices:
    """The one of `rows` that comes last in `order`, at each step that has any."""
    worst_first = order[np.isin(order, rows)][::-1]
    return worst_first[np.unique(steps[worst_first], return_index=True)[1]]


def _dodge(steps: Indices, index: int, count: int) -> Array:
    """Set the controllers side by side within each step, where there is room."""
    width = 0.8 if np.ptp(steps) <= _MOST_BARS else 0.0
    return steps.astype(np.float64) + width * ((index + 0.5) / count - 0.5)


def _draw_series(ax: Axes, x: Array, rates: Rates, rows: Indices, index: int) -> Line2D:
    """Draw the rates of `rows` at `x`. A zero count is hollow and faint, so the rest stand out."""
    look = style.series(index)
    rate, low, high, colour = rates.rate[rows], rates.low[rows], rates.high[rows], look["color"]
    if np.ptp(x) > _MOST_BARS + 0.5 and (np.diff(x) == 1).all():
        ax.fill_between(x, low, high, color=colour, alpha=0.04, linewidth=0)
        ax.fill_between(x, low, high, where=rate > 0, color=colour, alpha=0.12, linewidth=0)
        every = slice(index * len(x) // 40, None, len(x) // 8)
        return ax.plot(x, rate, linewidth=1, markersize=3.5, markevery=every, **look)[0]
    bars = np.stack([np.column_stack([x, low]), np.column_stack([x, high])], axis=1)
    seen = rate > 0
    marks.curves(ax, bars[~seen], color=colour, linewidth=0.6, alpha=0.28)
    marks.curves(ax, bars[seen], color=colour, linewidth=0.9)
    dots: dict[str, Any] = look | {"linestyle": "none", "markeredgewidth": 0.6, "zorder": 4}
    ax.plot(x[~seen], rate[~seen], markersize=2.5, markerfacecolor="white", **dots)
    return ax.plot(x[seen], rate[seen], markersize=4, **dots)[0]


def _draw_exact(ax: Axes, steps: Indices, x: Array, exact: Array, colour: str) -> None:
    """A curve over consecutive steps, and a short level at a step that stands alone."""
    for run in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps) > 1) + 1):
        along = x[run] if len(run) > 1 else x[run] + [-0.3, 0.3]
        ax.plot(along, np.resize(exact[run], len(along)), color=colour, **_EXACT_CURVE)


def _draw_bound(ax: Axes, steps: Indices, bounds: Array, **look: Any) -> None:
    """A level over each step, broken where a step has no constraint."""
    every = np.arange(steps[0], steps[-1] + 1)
    levels = np.full(len(every), np.nan)
    levels[steps - steps[0]] = bounds
    ax.plot((every[:, None] + [-0.5, 0.5]).ravel(), np.repeat(levels, 2), **_BOUND | look)
