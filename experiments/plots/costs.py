"""Paired cost differences."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.findings import Findings
from experiments.plots import style
from experiments.plots.geometry import drawable
from experiments.tables.grid import beyond_rounding

# Differences further apart in size than this need a logarithmic axis to be seen together.
_MOST_LINEAR = 30


def plot_costs(study: Findings, *, ax: Axes | None = None) -> Axes:
    """Draw each controller's cost less the baseline's on the same noise, with its interval."""
    ax, sizes = style.axes(ax), []
    ax.axvline(0, color=style.INK, linewidth=0.8)
    for row, result in enumerate(study.results.values()):
        look = style.series(row)
        if result.cost_difference is None:
            ax.plot(0, row, markersize=5.5, markerfacecolor="white", **look)
            continue
        mean, low, high = drawable(np.array(beyond_rounding(result.cost_difference, result.cost)))
        ax.plot([low, high], [row, row], color=look["color"], linewidth=1.6)
        ax.plot(mean, row, markersize=5.5, **look)
        sizes.append(np.fmax.reduce(np.abs([mean, low, high])))
    notes = [f"{100 * study.confidence:g}% intervals, on the same noise"]
    if _scale(ax, [size for size in sizes if size > 0]):
        notes.append("Logarithmic away from zero")
    if any(result.diverged for result in study.results.values()):
        notes.append("Without the trials that diverged")
    style.name_rows(ax, study.results)
    ax.grid(axis="x", color=style.FAINT, linewidth=0.6)
    style.label(
        ax, f"cost less that of {style.short(study.baseline, 16)}", "", "cost difference", notes
    )
    return ax


def _scale(ax: Axes, sizes: list[float]) -> bool:
    """Make all `sizes` visible along x. Returns whether that took a logarithmic scale."""
    if not sizes or max(sizes) <= _MOST_LINEAR * min(sizes):
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        return False
    top = int(np.log10(max(sizes)) // 1)
    bottom = max(int(np.log10(min(sizes)) // 1), top - 6)
    stride = (top - bottom) // 3 + 1
    ax.set_xscale("symlog", linthresh=10.0**bottom, linscale=stride)
    ax.autoscale_view()
    ticks = {0.0: "0"}
    for k in range(top, bottom - 1, -stride):
        ticks |= {10.0**k: style.power_of_ten(k), -(10.0**k): f"−{style.power_of_ten(k)}"}
    left, right = ax.get_xlim()
    shown = sorted(tick for tick in ticks if left <= tick <= right)
    ax.set_xticks(shown, [ticks[tick] for tick in shown])
    ax.set_xticks([], minor=True)
    return True
