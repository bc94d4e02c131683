"""A sample in the plane of two states."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.plots import limits, marks, obstacles, style
from experiments.plots.geometry import ellipses, span
from experiments.plots.sample import Sample
from experiments.tables.routes import moves
from experiments.tables.signals import target
from smpc import Problem
from smpc.linalg import Array, Indices

# More ellipses than this hide each other, and so do more outlines of a moving constraint.
MOST_ELLIPSES = 26
MOST_OUTLINES = 11
_BOUND = "3σ of the terminal bound"


def draw_plane(
    ax: Axes, problem: Problem, sample: Sample, plane: list[int], view: Array, title: str
) -> None:
    """Draw paths, mean, ellipses, constraints, obstacles and targets within `view (2, 2)`."""
    flat, steps = sample.select(plane), _steps(problem, plane)
    shapes, notes = obstacles.in_plane(problem, plane), flat.notes
    if shapes and (scaled := obstacles.to_scale(view)) is not None:
        view = scaled
        ax.set_aspect("equal", anchor="W")
    elif any(shape.round for shape in shapes):
        notes += ("Not to scale",)
    entries = marks.trials(ax, flat.paths)
    entries[f"mean, {flat.source}"] = marks.curves(ax, flat.means[None], **marks.MEAN)
    entries["start"] = ax.plot(*flat.means[0], **marks.DOT)[0]
    outlines = ellipses(flat.means[steps], flat.covariances[steps])
    entries[f"3σ, {flat.basis}"] = marks.curves(ax, outlines, **marks.SPREAD)
    entries |= draw_target(ax, problem, plane, flat.means[-1])
    entries |= limits.draw_in_plane(ax, problem, plane, view, steps)
    # A forecast begins at the step where it was made.
    now = np.isfinite(flat.means).all(axis=1).argmax()
    entries |= obstacles.draw(ax, shapes, plane, view, np.append(now, steps[steps > now]))
    notes += limits.hidden_note(problem, plane)
    if len(steps) <= problem.horizon:
        notes += (f"Ellipses every {steps[1]} steps",)
    frame(ax, problem, plane, view, title, notes)
    style.legend_below(ax, entries)


def draw_target(ax: Axes, problem: Problem, plane: list[int], centre: Array) -> style.Entries:
    """Draw the terminal target. A bound without a mean goes around `centre`.

    A target for only one of the two states is a line across the plane.
    """
    entries, mean = style.Entries(), target(problem).mean[plane]
    outline, across = target_outline(problem, plane, centre)[0], (ax.axvline, ax.axhline)
    if np.isfinite(mean).all():
        entries["target mean"] = ax.plot(*mean, **marks.TARGET_MEAN)[0]
    else:
        for j in np.flatnonzero(np.isfinite(mean)):
            entries["target mean"] = across[j](mean[j], **marks.TARGET_LINE)
    bounded = np.flatnonzero(np.isfinite(target(problem).cov[plane, plane]))
    if len(bounded) == 2:
        entries[_BOUND] = marks.curves(ax, outline[None], **marks.TARGET)
    elif len(bounded) and np.isfinite(side := outline[:, bounded[0]]).all():
        for end in (side.min(), side.max()):
            entries[_BOUND] = across[bounded[0]](end, **marks.TARGET)
    return entries


def target_outline(problem: Problem, plane: list[int], centre: Array) -> Array:
    """The terminal target as one ellipse `(1, points, 2)`, flat where there is no bound."""
    mean, cov = goal = target(problem)
    if not set(plane) & set(goal.states):
        return np.empty((1, 0, 2))
    centre = np.where(np.isnan(mean[plane]), centre, mean[plane])
    return ellipses(centre[None], np.nan_to_num(cov[np.ix_(plane, plane)])[None])


def plane_view(problem: Problem, sample: Sample, plane: list[int]) -> Array:
    """The x and y intervals `(2, 2)` that hold the sample, the target, and what is in its way."""
    centre = np.nanmedian(sample.paths[:, -1], axis=0) if _settles(sample) else sample.means[-1]
    goal = target_outline(problem, plane, centre[plane])
    view = np.array([span(sample.extent(i), goal[..., j]) for j, i in enumerate(plane)])
    shapes = obstacles.in_plane(problem, plane)
    view = obstacles.held(shapes, sample, plane, view, _steps(problem, plane))
    if not limits.moving(problem, plane):
        return view
    rows, corners = limits.flat(problem.halfspaces, plane), []
    for k in _steps(problem, plane):
        here = rows[rows.step == k]
        # A region that the mean misses must be seen, however far off it is.
        missed = (here.a[:, plane] @ sample.means[k, plane] > here.b).any()
        corners.append(limits.corners_near(here, plane, view, 1000 if missed else 0.5))
    return np.array([span(view[j], np.concatenate(corners)[:, j], margin=0.02) for j in range(2)])


def frame(
    ax: Axes, problem: Problem, plane: list[int], view: Array, title: str, notes: tuple[str, ...]
) -> None:
    """Set the view, and name the axes after the states."""
    ax.set(xlim=view[0], ylim=view[1])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    x, y = (style.short(problem.model.state_names[i]) for i in plane)
    style.label(ax, x, y, title, notes)


def _settles(sample: Sample) -> bool:
    return bool(np.isfinite(sample.paths[:, -1]).all(axis=1).any())


def _steps(problem: Problem, plane: list[int]) -> Indices:
    moving = limits.moving(problem, plane) or any(map(moves, obstacles.in_plane(problem, plane)))
    most = MOST_OUTLINES if moving else MOST_ELLIPSES
    return limits.thin(np.arange(problem.horizon + 1), most)
