"""How far the trials stay from a constraint, in any number of dimensions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from experiments.findings import Findings, Result
from experiments.plots import choose, limits, style
from experiments.plots.geometry import span
from experiments.plots.sample import PATHS, Sample, from_trials
from experiments.plots.timeline import draw_spread
from smpc import InputError
from smpc.linalg import Array
from smpc.problem.halfspaces import HalfSpaces
from smpc.problem.statement import entries_of

# A margin that ranges over more than this many 3σ bands needs a logarithmic axis.
_MOST_LINEAR = 20


def plot_margins(
    study: Findings,
    controller: str | None = None,
    *,
    constraint: str | None = None,
    paths: int = PATHS,
    time: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the margin b − aᵀx of one `constraint`, by default the first, by step or in `time`.

    A trial's margin is the least over the constraint's rows, so it is negative when the trial
    violates. A ball's is its radius less the norm, and an obstacle's is the distance from its
    surface, or from a face's plane. This suits what lies in no plane of two states.
    See `plot_trajectories`.
    """
    problem, result = study.problem, choose.result(study, controller)
    if not entries_of(problem):
        raise InputError("constraint", "the problem has no constraints")
    name = entries_of(problem)[0].name if constraint is None else constraint
    rows = problem.halfspaces[choose.halfspaces(problem, name)]
    margins = from_trials(study, result, _least_margins(result, rows), paths)

    ax = style.axes(ax)
    clock, notes = style.clock(problem, time), (_meaning(rows), *margins.notes)
    view, linear = _view(margins)
    if linear:
        ax.set_yscale("symlog", linthresh=linear)
        ax.yaxis.set_major_formatter(ScalarFormatter())
        notes += (f"Logarithmic beyond ±{linear:g}",)
    bounds = np.full((2, problem.horizon + 1), np.nan)
    bounds[0, rows.step] = 0
    entries = draw_spread(ax, margins, 0, clock.dt)
    entries |= limits.draw_in_time(ax, bounds, view, clock.dt, *limits.by_firmness(rows))
    ax.set_ylim(*view)
    style.step_axis(ax, rows.step[0], rows.step[-1], clock)
    y = "least margin" if rows.row.any() else "margin"
    style.label(ax, clock.label, y, style.short(result.name), notes)
    style.legend_below(ax, entries)
    return ax


def _meaning(rows: HalfSpaces) -> str:
    name = style.short(rows.name[0])
    if rows.shape[0] >= 0:
        return f"Clearance from {name}"
    if rows.is_ball[0]:
        return style.short(f"{name}: {rows.says(0)}", 44)
    letter = {"state": "x", "input": "u", "input_rate": "Δu", "output": "y"}[rows.on[0]]
    return f"b − aᵀ{letter} of {name}"


def _least_margins(result: Result, rows: HalfSpaces) -> Array:
    """`(kept, N+1, 1)`, with NaN at the steps where the constraint does not apply."""
    margins = np.full((*result.states.shape[:2], 1), np.nan)
    for k in np.unique(rows.step):
        here = rows[rows.step == k]
        margins[:, k, 0] = (here.b - here.values(result.states, result.inputs)).min(axis=1)
    return margins


def _view(margins: Sample) -> tuple[Array, float | None]:
    """The y interval, and how far from zero it is linear, if not throughout."""
    extent = margins.extent(0)
    view = span(extent, np.zeros(1))
    size, width = view[1] - view[0], np.fmax.reduce(np.diff(margins.band(0), axis=0).ravel())
    if not 1e-9 * size < _MOST_LINEAR * width < size:
        return view, None
    linear = 10 ** np.floor(np.log10(width))
    low, high = np.fmin.reduce(extent, initial=-linear / 4), np.fmax.reduce(extent, initial=linear)
    return 1.5 * np.array([low, high]), linear
