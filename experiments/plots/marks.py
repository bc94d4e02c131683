"""The marks that trajectory plots share: trials, the mean and outlines."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from experiments.plots.style import BLUE, GREY, INK, NAVY, Entries
from smpc.linalg import Array

MEAN: dict[str, Any] = {"color": NAVY, "linewidth": 1.5, "zorder": 4}
DOT: dict[str, Any] = {"color": NAVY, "marker": "o", "ms": 4, "ls": "none", "zorder": 4}
SPREAD: dict[str, Any] = {"color": BLUE, "linewidth": 0.9, "zorder": 3}
TARGET: dict[str, Any] = {"color": INK, "linewidth": 1.3, "linestyle": (0, (3, 1.5)), "zorder": 5}
TARGET_LINE: dict[str, Any] = TARGET | {"linestyle": ":"}
TARGET_MEAN: dict[str, Any] = {"color": INK, "marker": "+", "ms": 8, "ls": "none", "zorder": 6}
# With more points than this, the trials go into a vector file as an image, to keep it small.
MOST_VECTOR_POINTS = 6000


def curves(ax: Axes, points: Array, **style: Any) -> Line2D:
    """Draw the curves `points (curves, length, 2)` as one artist."""
    gaps = np.full((len(points), 1, 2), np.nan)
    return ax.plot(*np.concatenate([points, gaps], axis=1).reshape(-1, 2).T, **style)[0]


def trials(ax: Axes, paths: Array) -> Entries:
    """Draw `paths (trials, steps, 2)` in grey."""
    if not len(paths):
        return {}
    raster = paths[..., 0].size > MOST_VECTOR_POINTS
    # A curve needs two points in a row.
    finite = np.isfinite(paths.sum(axis=2))
    joined = (finite[:, 1:] & finite[:, :-1]).any()
    dots = {} if joined else {"marker": "_", "markeredgewidth": 0.4}
    curves(ax, paths, color=GREY, alpha=0.4, lw=0.4, zorder=1, rasterized=raster, **dots)
    return {f"{len(paths):,} trial{'s' * (len(paths) > 1)}": Line2D([], [], color=GREY, lw=0.6)}
