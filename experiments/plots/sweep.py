"""The price of safety: cost against empirical risk over a sweep."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from experiments.findings import SweepFindings
from experiments.plots import style
from experiments.plots.geometry import drawable
from experiments.plots.probability import probability_axis
from experiments.tables.signals import any_constraint
from smpc.arguments.checks import choice
from smpc.linalg import Array

# Where a label may go, in points from its marker, in order of preference.
_PLACES = [(x, y) for y in (4, -4, 13, -13) for x in (4, -4)]


def plot_sweep(
    sweep: SweepFindings,
    *,
    on: str | None = None,
    metric: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each controller's mean cost against its joint violation rate, one point per value.

    Parameters
    ----------
    on : "state" or "input", optional
        Whose violations to count. By default the states', unless only inputs are constrained.
    metric : str, optional
        Draw its mean in place of the cost.
    """
    done = [(v, study) for v, study in zip(sweep.values, sweep.studies, strict=True) if study]
    ax = style.axes(ax)
    if not done:
        return style.nothing(ax, "Every value of the sweep is infeasible")
    on_input = done[0][1].problem.halfspaces.on_input
    default = "input" if len(on_input) and on_input.all() else "state"
    on = choice("on", default if on is None else on, ("state", "input"))
    entries, labels, risks = style.Entries(), [], []
    for index, name in enumerate(sweep.controllers):
        ran = [(value, study[name]) for value, study in done if name in study.results]
        results = [result for _, result in ran]
        rates = [result.joint if on == "state" else result.joint_input for result in results]
        x = np.array([[rate.rate, rate.low, rate.high] for rate in rates])
        means = [
            r.cost
            if metric is None
            else r.metrics[choice("metric", metric, list(r.metrics))].estimate
            for r in results
        ]
        y = drawable(np.array(means))
        entries[style.distinct(name, entries)] = _draw_curve(ax, x, y, style.series(index))
        labels += _point_labels(ax, [value for value, _ in ran], x[:, 0], y[:, 0])
        risks += [x[:, 0], x[:, 2]]
    probability_axis(ax, "x", np.concatenate(risks), np.concatenate(risks))
    ax.margins(y=0.1)
    ax.add_artist(_Spreader(labels))

    notes = [f"Labels give {style.short(sweep.parameter, 40)}; {style.intervals(done[0][1])}"]
    if missing := len(sweep.values) - len(done):
        notes.append(f"{missing} of {len(sweep.values)} values infeasible")
    if any(result.diverged for _, study in done for result in study.results.values()):
        notes.append("Costs leave out the trials that diverged")
    title = style.short(done[0][1].problem.name)
    style.label(
        ax,
        f"rate of violating {any_constraint(done[0][1].problem, on)}",
        f"mean {style.short(metric or 'cost')}",
        title,
        notes,
    )
    style.legend_below(ax, entries)
    return ax


def _draw_curve(ax: Axes, x: Array, y: Array, look: dict[str, Any]) -> Artist:
    """Join the points, and give each its two intervals. `x` and `y` hold estimate, low, high."""
    faint = {"colors": look["color"], "linewidth": 0.7, "alpha": 0.5}
    ax.hlines(y[:, 0], x[:, 1], x[:, 2], **faint)
    ax.vlines(x[:, 0], y[:, 1], y[:, 2], **faint)
    return ax.plot(x[:, 0], y[:, 0], linewidth=1.2, markersize=4.5, **look)[0]


def _point_labels(ax: Axes, values: Sequence[Any], x: Array, y: Array) -> list[Annotation]:
    """One label for each distinct point, unless the value makes no difference at all."""
    points: dict[tuple[float, float], list[str]] = {}
    for value, point in zip(values, zip(x, y, strict=True), strict=True):
        if np.isfinite(point).all():
            points.setdefault(point, []).append(
                f"{value:g}" if isinstance(value, float) else str(value)
            )
    look = {"textcoords": "offset points", "fontsize": 7.5, "in_layout": False, **style.LITERAL}
    return [
        ax.annotate(
            "all" if 1 < len(names) == len(values) else style.short(", ".join(names)),
            point,
            xytext=_PLACES[0],
            **look,
        )
        for point, names in points.items()
    ]


class _Spreader(Artist):
    """Moves labels apart just before they are drawn, when the size of the axes is known.

    Neighbours with the same value share a label, and one that finds no free place is hidden.
    """

    def __init__(self, labels: list[Annotation]) -> None:
        super().__init__()
        self._labels = labels
        self.set(zorder=0, in_layout=False)

    @allow_rasterization
    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        radius, to_pixels = 2.5 * self.axes.figure.dpi / 72, self.axes.transData
        points = [to_pixels.transform(label.xy) for label in self._labels]
        taken = [Bbox([point - radius, point + radius]) for point in points]
        curves = [to_pixels.transform_path(line.get_path()) for line in self.axes.lines]
        shown: list[tuple[str, Array]] = []
        for label, point in zip(self._labels, points, strict=True):
            name = label.get_text()
            label.set_visible(False)
            if any(name == other and math.dist(point, at) < 6 * radius for other, at in shown):
                continue
            label.set_visible(True)
            boxes = {place: _placed(label, place, renderer) for place in _PLACES}
            free = [place for place, box in boxes.items() if self._is_free(box, taken)]
            clear = [p for p in free if not any(c.intersects_bbox(boxes[p], False) for c in curves)]
            label.set_visible(bool(free))
            if free:
                taken.append(_placed(label, (clear or free)[0], renderer).padded(radius))
                shown.append((name, point))

    def _is_free(self, box: Bbox, taken: list[Bbox]) -> bool:
        assert self.axes is not None
        inside = self.axes.bbox.contains(*box.min) and self.axes.bbox.contains(*box.max)
        return inside and not box.count_overlaps(taken)


def _placed(label: Annotation, place: tuple[int, int], renderer: RendererBase) -> Bbox:
    label.xyann = x, y = place
    label.set(ha="left" if x > 0 else "right", va="bottom" if y > 0 else "top")
    return label.get_window_extent(renderer)
