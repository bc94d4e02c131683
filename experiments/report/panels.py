"""Axes for the report, which draws dozens.

Most of matplotlib's time goes on making axes and their ticks, on layout engines and on legends.
So these axes are used again, their margins are added up from their texts, and they make no legend.
"""

from functools import lru_cache

import numpy as np
from matplotlib import rcParams
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation

from experiments.plots.style import TICK_SIZE, Unlisted
from smpc.linalg import Array

# In points: around a panel, from the axes to their ticks' labels, and a line of text with its gap.
_PAD, _TICK, _LINE = 4.0, 7.0, 14.0


class Panel(Unlisted):
    """Axes that fill a given part of their figure, with all their labels."""

    def __init__(self, figure: Figure) -> None:
        super().__init__(figure, (0, 0, 1, 1))
        figure.add_axes(self)
        self.page = figure
        self.wipe()

    def wipe(self) -> None:
        """Make way for another plot."""
        for axis, set_scale in ((self.xaxis, self.set_xscale), (self.yaxis, self.set_yscale)):
            # This also restores the default ticks.
            set_scale("linear")
            axis.set_inverted(False)
        # By default the ticks depend on the axes' size, and that depends on the ticks.
        self.locator_params(nbins=5)
        self.grid(visible=False)
        self.tick_params(axis="y", length=rcParams["ytick.major.size"])
        self.set_axis_on()
        self.set_aspect("auto")
        for artist in [*self.lines, *self.collections, *self.patches, *self.texts]:
            artist.remove()
        self.relim()
        self.set_autoscale_on(True)
        self.entries = {}

    def room(self) -> Array:
        """The points that the labels take: left, bottom, right and top."""
        width = max((_width(text) for _, text in _ticks(self.yaxis)), default=0)
        left = _TICK + width + _LINE * bool(self.get_ylabel())
        # Half of a label stands out at each end, at the most.
        ends = [_width(text) / 2 for place, text in _ticks(self.xaxis) if place > 0.9]
        notes = sum(t.get_text().count("\n") + 1 for t in self.texts if t.get_in_layout())
        top = 15 + 10.5 * notes
        return _PAD + np.array([left, _TICK + 2 * _LINE - 3, max(ends, default=0), top])

    def place(self, cell: Array, margins: Array) -> None:
        """Lie within `cell`, which is left, bottom, right and top in points, by `margins`."""
        figure = self.page
        size = np.tile(72 * figure.get_size_inches(), 2)
        x0, y0, x1, y1 = (cell + margins * [1, 1, -1, -1]) / size
        self.set_position((x0, y0, x1 - x0, y1 - y0))
        left, bottom = (margins[:2] - _PAD - 11) / 72
        below = self.transAxes + ScaledTranslation(0, -bottom, figure.dpi_scale_trans)
        beside = self.transAxes + ScaledTranslation(-left, 0, figure.dpi_scale_trans)
        self.xaxis.set_label_coords(0.5, 0, below)
        self.yaxis.set_label_coords(0, 0.5, beside)
        for tick in [*self.xaxis.majorTicks, *self.yaxis.majorTicks]:
            # Or matplotlib measures it once more for each drawing.
            tick.label1.set_in_layout(False)


def _ticks(axis: Axis) -> list[tuple[float, str]]:
    """The labels in view, each with its place from 0 to 1."""
    values, scale = axis.get_majorticklocs(), axis.get_transform()
    low, high = scale.transform(axis.get_view_interval())
    places = (scale.transform(values) - low) / (high - low)
    texts = axis.get_major_formatter().format_ticks(list(values))
    return [(at, text) for at, text in zip(places, texts, strict=True) if -1e-9 < at < 1 + 1e-9]


@lru_cache(1000)
def _width(text: str) -> float:
    font = FontProperties(size=TICK_SIZE)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])
