"""An axis for probabilities: logarithmic, with a place for zero."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from experiments.plots.style import FAINT, power_of_ten
from smpc.linalg import Array

_MOST_DECADES = 14
_MOST_LABELS = 6


def probability_axis(ax: Axes, which: Literal["x", "y"], least: Array, most: Array) -> None:
    """Scale axis `which` to tell each positive value of `least` from zero, and to hold `most`.

    Below its lowest power of ten the axis is linear, so an interval can run down to zero.
    """
    values = np.concatenate([least, most])
    largest = values[np.isfinite(values)].max(initial=0) or 1.0
    top = min(math.ceil(math.log10(largest)), 0)
    bottom = math.floor(math.log10(least[least > 0].min(initial=largest)))
    bottom = min(max(bottom, top - _MOST_DECADES), top - 1)
    decades = top - bottom
    gap = max(0.45, decades / 6)
    getattr(ax, f"set_{which}scale")("symlog", linthresh=10.0**bottom, linscale=0.9 * gap)
    getattr(ax, f"set_{which}lim")(-0.3 * 10.0**bottom, max(10.0**top, largest) * 1.1**decades)

    axis = getattr(ax, f"{which}axis")
    powers = range(top, bottom - 1, -math.ceil((decades + 1) / _MOST_LABELS))[::-1]
    axis.set_ticks([0.0, *(10.0**k for k in powers)], ["0", *map(power_of_ten, powers)])
    multiples = range(2, 10) if decades <= 3 else [1]
    axis.set_ticks([m * 10.0**k for k in range(bottom, top) for m in multiples], minor=True)
    ax.grid(axis=which, color=FAINT, linewidth=0.6)
