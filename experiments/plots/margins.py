"""How far the trials stay from a constraint, in any number of dimensions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from experiments.plots import choose, limits, style
from experiments.plots.geometry import span
from experiments.plots.sample import PATHS, Sample, sampled
from experiments.plots.timeline import draw_spread
from experiments.study import Study
from smpc import InputError
from smpc.halfspaces import HalfSpaces

# A margin that ranges over more than this many 3σ bands needs a logarithmic axis.
_MOST_LINEAR = 20


def plot_margins(
    study: Study,
    controller: str | None = None,
    *,
    constraint: str | None = None,
    moments: str = "sampled",
    paths: int = PATHS,
    ax: Axes | None = None,
) -> Axes:
    """Draw the margin b − aᵀx of one `constraint`, by default the first, against the step.

    This is exact for half-spaces that lie in no plane of two states. Of several rows, each step
    shows the one that is fewest standard deviations from its limit. See `plot_trajectories`.
    """
    problem, result = study.problem, choose.result(study, controller)
    if not problem.constraints:
        raise InputError("constraint", "the problem has no constraints")
    name = problem.constraints[0].name if constraint is None else constraint
    rows = problem.halfspaces[choose.halfspaces(problem, name)]
    on, n = "input" if rows.on_input[0] else "state", problem.model.n_states
    columns = slice(n, None) if on == "input" else slice(n)
    margins = _margins(sampled(study, result, on, moments, paths), rows, columns)

    ax, view = style.axes(ax), span(margins.extent(0), np.zeros(1))
    notes = margins.notes + ("Nearest row at each step",) * bool(rows.row.any())
    width = np.fmax.reduce(np.diff(margins.band(0), axis=0).ravel())
    if np.diff(view)[0] > _MOST_LINEAR * width > 1e-9 * np.diff(view)[0]:
        linear = 10 ** np.floor(np.log10(width))
        ax.set_yscale("symlog", linthresh=linear)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}".replace("-", "−")))
        view = np.array(
            [1.5 * np.fmin.reduce(margins.extent(0), initial=-linear / 4), 1.3 * view[1]]
        )
        notes += (f"Logarithmic beyond ±{linear:g}",)
    bounds = np.full((2, len(margins.means)), np.nan)
    bounds[0, rows.step] = 0
    entries = draw_spread(ax, margins, 0) | limits.draw_in_time(ax, bounds, view)
    ax.set_ylim(*view)
    style.step_axis(ax, rows.step[0], rows.step[-1])
    style.label(ax, "step", f"margin to {style.short(name)}", style.short(result.name), notes)
    style.legend_below(ax, entries)
    return ax


def _margins(sample: Sample, rows: HalfSpaces, columns: slice) -> Sample:
    """The margin of the nearest row at each step. NaN at a step that has none."""
    a = rows.a[:, columns]
    slack = rows.b - np.einsum("ji,ji->j", a, sample.means[rows.step])
    variance = np.einsum("ji,jik,jk->j", a, sample.covariances[rows.step], a)
    distance = slack / np.maximum(np.sqrt(np.abs(variance)), np.maximum(rows.resolution, 1e-150))
    order = np.lexsort((distance, rows.step))
    nearest = order[np.unique(rows.step[order], return_index=True)[1]]
    directions = np.full((len(sample.means), 1, a.shape[1]), np.nan)
    offsets = np.zeros((len(sample.means), 1))
    directions[rows.step[nearest], 0] = -a[nearest]
    offsets[rows.step[nearest], 0] = rows.b[nearest]
    return sample.project(directions, offsets)
