"""Draw the half-spaces that a plot can show exactly, and name those that it cannot."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from experiments.plots.geometry import box, clip
from experiments.plots.obstacles import in_plane
from experiments.plots.style import VERMILION, Entries, short
from smpc import Problem
from smpc.linalg import Array, Indices, Mask
from smpc.lowering.faces import faces_of
from smpc.problem.halfspaces import HalfSpaces

SHADE: dict[str, Any] = {"facecolor": (VERMILION, 0.12), "edgecolor": VERMILION, "linewidth": 1.3}
# Constraints are drawn this many views beyond the view, for a caller who zooms out.
_BEYOND = 3
_DASHES = ("--", "-.", ":")
_FIRMNESS: dict[str, Any] = {
    "limit": {},
    "soft limit": {"linestyle": "--"},
    "hard limit": {"linewidth": 2.4},
}


def within(rows: HalfSpaces, columns: Sequence[int]) -> Mask:
    """Which half-spaces involve only these `columns` of the signals."""
    return np.asarray(~np.delete(rows.support, columns, axis=1).any(axis=1))


def flat(rows: HalfSpaces, columns: Sequence[int]) -> HalfSpaces:
    """Those of `rows` that are `within` the `columns`, with balls as polygons and no obstacles."""
    return faces_of(rows[within(rows, columns)])[0]


def hidden_note(problem: Problem, columns: Sequence[int], *, every: bool = True) -> tuple[str, ...]:
    """Name the constraints that involve other signals. A slice of them would mislead.

    They are `every` one on the states, or else only those that involve these `columns` too.
    """
    rows = problem.halfspaces
    outlined = [shape.name for shape in in_plane(problem, columns)] if len(columns) == 2 else []
    shown = within(rows, columns) | np.isin(rows.name, outlined)
    concerned = ~rows.on_input if every else rows.support[:, columns].any(axis=1)
    names = list(dict.fromkeys(rows.name[~shown & concerned]))
    if not names:
        return ()
    if len(names) > 1:
        kind = "obstacles" if (rows.shape[~shown & concerned] >= 0).all() else "constraints"
        return (f"{len(names)} {kind} also involve other {'states' if every else 'signals'}",)
    part = "part of " if shown[rows.name == names[0]].any() else ""
    return (f"Not in this view: {part}{short(names[0])}",)


def moving(problem: Problem, plane: Sequence[int]) -> bool:
    """Whether any constraint in `plane` changes from step to step."""
    return not all(_steady(rows) for _, rows in _by_name(problem, plane))


def region(rows: HalfSpaces, plane: Sequence[int], frame: Array) -> Array:
    """The corners of the part of the polygon `frame` that satisfies all `rows`."""
    for a, b in zip(rows.a[:, plane], rows.b, strict=True):
        frame = clip(frame, a, b)
    return frame


def corners_near(rows: HalfSpaces, plane: Sequence[int], view: Array, reach: float) -> Array:
    """The corners of the region that `rows` allow, up to `reach` views beyond `view`."""
    corners, (low, _, high, _) = region(rows, plane, box(view, 1.01 * reach)), box(view, reach)
    return corners[((corners > low) & (corners < high)).all(axis=1)]


def draw_in_plane(
    ax: Axes, problem: Problem, plane: Sequence[int], view: Array, steps: Indices
) -> Entries:
    """Shade what is forbidden throughout the run, and outline other limits at these `steps`."""
    frame, entries = box(view, _BEYOND), Entries()
    shaded = []
    for name, rows in _by_name(problem, plane):
        own = np.unique(rows.step)
        if _steady(rows) and np.isin(np.arange(1, problem.horizon), own).all():
            shaded.append(name)
            continue
        common = np.intersect1d(own, steps)
        drawn = own[:1] if _steady(rows) else common if len(common) else thin(own, len(steps))
        corners = [region(rows[rows.step == k], plane, frame) for k in drawn]
        outlines = [np.vstack([polygon, polygon[:1]]) for polygon in corners]
        dashes = _DASHES[len(entries) % len(_DASHES)]
        lines = LineCollection(
            outlines, colors=VERMILION, linewidths=0.9, linestyles=dashes, zorder=2
        )
        ax.add_collection(lines, autolim=False)
        entries[f"{short(name)} at {_in_words(own if _steady(rows) else drawn)}"] = Line2D(
            [], [], color=VERMILION, lw=0.9, ls=dashes
        )
    rows = problem.halfspaces
    return entries | shade(ax, rows[np.isin(rows.name, shaded)], plane, view)


def shade(ax: Axes, rows: HalfSpaces, plane: Sequence[int], view: Array) -> Entries:
    """Shade whatever violates one of those `rows` that lie in `plane`."""
    rows = flat(rows, plane)
    rows = rows[np.sort(np.unique(np.column_stack([rows.a, rows.b]), axis=0, return_index=True)[1])]
    in_view = (box(view) @ rows.a[:, plane].T > rows.b).any(axis=0)
    if not in_view.any():
        return {}
    frame = box(view, _BEYOND)
    # Wound against the frame, the allowed region is a hole in it.
    rings = [_ring(c) for c in (frame, region(rows, plane, frame)[::-1]) if len(c)]
    ax.add_artist(PathPatch(Path.make_compound_path(*rings), zorder=0.5, **SHADE))
    return {_violates(list(dict.fromkeys(rows.name))): Patch(**SHADE)}


def on_entry(rows: HalfSpaces, column: int | None, steps: int) -> Array:
    """The tightest lower and upper limit on one signal, `(2, steps)`. NaN for none."""
    bounds = np.full((2, steps), np.nan)
    if column is not None:
        rows = flat(rows, [column])
        a = rows.a[:, column]
        np.fmax.at(bounds[0], rows.step[a < 0], rows.b[a < 0] / a[a < 0])
        np.fmin.at(bounds[1], rows.step[a > 0], rows.b[a > 0] / a[a > 0])
    return bounds


def by_firmness(rows: HalfSpaces) -> dict[str, HalfSpaces]:
    """`rows` by what a legend calls their limits."""
    soft = np.isfinite(rows.penalty)
    groups = {"limit": ~soft & ~rows.hard, "soft limit": soft, "hard limit": rows.hard}
    return {name: rows[chosen] for name, chosen in groups.items() if chosen.any()}


def draw_in_time(ax: Axes, bounds: Array, view: Array, dt: float, name: str) -> Entries:
    """Shade beyond the lower and upper `bounds (2, steps)`, where they come into `view`."""
    edges = dt * (np.arange(bounds.shape[1])[:, None] + [-0.5, 0, 0.5]).ravel()
    entries, line = Entries(), {"linewidth": 1.3} | _FIRMNESS[name]
    for bound, outer in zip(bounds, view, strict=True):
        if ((bound > view[0]) & (bound < view[1])).any():
            level = _joined(bound)
            ax.fill_between(edges, np.clip(level, *view), outer, color=SHADE["facecolor"], lw=0)
            ax.plot(edges, level, color=VERMILION, zorder=2.5, **line)
            if (known := bound[np.isfinite(bound)]).size == 1:
                # A limit at one step, such as a total's, would be too short to find.
                ax.axhline(known[0], color=VERMILION, linewidth=0.6, linestyle=":", zorder=2.5)
            entries[f"beyond a {name}"] = Patch(**SHADE | line)
    return entries


def thin(steps: Indices, most: int) -> Indices:
    """About `most` of `steps` at the most, evenly spaced, with the first and the last."""
    stride = -(-(len(steps) - 1) // max(most - 1, 1))
    return np.union1d(steps[:: max(stride, 1)], steps[-1:])


def _by_name(problem: Problem, plane: Sequence[int]) -> Iterator[tuple[str, HalfSpaces]]:
    rows = flat(problem.halfspaces, plane)
    for name in dict.fromkeys(rows.name):
        yield str(name), rows[rows.name == name]


def _steady(rows: HalfSpaces) -> bool:
    """Whether the same half-spaces apply at each of the steps that have any."""
    counts = np.unique(rows.step, return_counts=True)[1]
    if np.ptp(counts):
        return False
    table = np.column_stack([rows.a, rows.b]).reshape(len(counts), -1)
    return bool((table == table[0]).all())


def _joined(bound: Array) -> Array:
    """The level half a step before, at and half a step after each step.

    Paths run straight from step to step, so limits must too, or paths would seem to cross them.
    """
    padded = np.pad(bound, 1, constant_values=np.nan)
    before, after = (np.where(np.isnan(side), bound, side) for side in (padded[:-2], padded[2:]))
    return np.column_stack([(before + bound) / 2, bound, (bound + after) / 2]).ravel()


def _ring(corners: Array) -> Path:
    return Path(np.vstack([corners, corners[:1]]), closed=True)


def _violates(names: list[str]) -> str:
    listed = " or ".join(short(name) for name in names)
    return f"violates {listed if len(listed) <= 32 else 'a constraint'}"


def _in_words(steps: Indices) -> str:
    if len(steps) <= 3:
        return f"step{'s' * (len(steps) > 1)} {', '.join(map(str, steps))}"
    gaps = np.diff(steps)
    if (gaps == 1).all():
        return f"steps {steps[0]}–{steps[-1]}"
    if not np.ptp(gaps[:-1]):
        return f"steps {steps[0]}, {steps[1]}, …, {steps[-1]}"
    return f"{len(steps)} steps from {steps[0]} to {steps[-1]}"
