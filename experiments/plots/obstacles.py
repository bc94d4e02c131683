"""Draw obstacles in a plane of their states. One in three states shows as its silhouette."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from scipy.spatial import ConvexHull

from experiments.plots import marks
from experiments.plots.geometry import CIRCLE, clip, span
from experiments.plots.sample import Sample
from experiments.plots.style import LITERAL, VERMILION, Entries, short
from experiments.tables.routes import moves
from smpc import Problem
from smpc.linalg import Array, Indices
from smpc.problem.obstacle_shapes import Shape

_SOLID: dict[str, Any] = {"facecolor": (VERMILION, 0.3), "edgecolor": VERMILION, "linewidth": 1.0}
_SILHOUETTE: dict[str, Any] = _SOLID | {"facecolor": (VERMILION, 0.12), "linestyle": "--"}
_LATER: dict[str, Any] = {"color": VERMILION, "linewidth": 0.7, "alpha": 0.7, "zorder": 0.7}
_NAME: dict[str, Any] = {"color": "#7A3500", "fontsize": 7.5, "ha": "center", "va": "center"}
# More names than this hide the paths.
_MOST_NAMES = 8
# The view takes in what lies within this share of the paths' longest extent.
_REACH = 0.25
# A view to scale is this much wider than high, unless a side would have to grow more than that.
_SHAPE, _MOST_GROWTH = 1.7, 5


def in_plane(problem: Problem, plane: Sequence[int]) -> list[Shape]:
    """The obstacles that lie in both states of `plane`."""
    return [shape for shape in problem.halfspaces.shapes if set(plane) <= set(shape.of)]


def outline(shape: Shape, plane: Sequence[int], k: int) -> Array:
    """The closed outline `(points, 2)` of what `shape` covers of `plane` at step `k`."""
    corners = shape.corners[k][:, [list(shape.of).index(i) for i in plane]]
    if shape.round:
        return corners + shape.radius[k] * CIRCLE
    around = ConvexHull((corners - corners[0]) / np.ptp(corners, axis=0)).vertices
    return corners[np.append(around, around[0])]


def held(
    shapes: list[Shape], sample: Sample, plane: Sequence[int], view: Array, steps: Indices
) -> Array:
    """`view (2, 2)`, extended to the parts of `shapes` that are near it at these `steps`."""
    if not shapes:
        return view
    points = np.concatenate([outline(s, plane, k) for s in shapes for k in _shown(s, steps)])
    reach = _REACH * max(np.ptp(span(sample.extent(i))) for i in {i for s in shapes for i in s.of})
    near = (points > view[:, 0] - reach) & (points < view[:, 1] + reach)
    return np.array([span(view[j], points[near.all(axis=1), j], margin=0.02) for j in range(2)])


def to_scale(view: Array) -> Array | None:
    """`view`, widened for equal units on both axes. None if its content would get too small."""
    sides = np.diff(view)
    wanted = np.maximum(sides, sides[::-1] * [[_SHAPE], [1 / _SHAPE]])
    if (wanted > _MOST_GROWTH * sides).any():
        return None
    return view.mean(axis=1, keepdims=True) + wanted * [-0.5, 0.5]


def draw(ax: Axes, shapes: list[Shape], plane: Sequence[int], view: Array, at: Indices) -> Entries:
    """Fill `shapes` at the first of the steps `at`, and outline those that move at the rest."""
    entries, later = Entries(), []
    for shape in shapes:
        now, *rest = (outline(shape, plane, k) for k in _shown(shape, at))
        later += rest
        if not len(seen := _within(now, view)):
            continue
        flat = len(shape.of) == 2
        look = _SOLID if flat else _SILHOUETTE
        ax.add_artist(Polygon(now, zorder=0.7, **look))
        entries["obstacle" if flat else "obstacle's silhouette"] = Patch(**look)
        size = np.ptp(seen, axis=0) / np.diff(view)[:, 0]
        if len(shapes) <= _MOST_NAMES and size.min() > 0.08:
            x, y = (seen.min(axis=0) + seen.max(axis=0)) / 2
            name = short(shape.name, 14)
            ax.text(x, y, name, clip_on=True, in_layout=False, zorder=2, **_NAME, **LITERAL)
    for points in later:
        marks.curves(ax, points[None], **_LATER)
    if later:
        entries["obstacle at each ellipse's step"] = Line2D([], [], **_LATER)
    return entries


def _shown(shape: Shape, steps: Indices) -> Indices:
    return steps if moves(shape) else steps[:1]


def _within(polygon: Array, view: Array) -> Array:
    for axis, (low, high) in zip(np.eye(2), view, strict=True):
        polygon = clip(clip(polygon, axis, high), -axis, -low)
    return polygon
