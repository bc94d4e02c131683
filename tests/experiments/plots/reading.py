"""Read back what a plot shows."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import same_color


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def shaded(ax, points):
    """Whether the rendered plot is tinted at each of these data points."""
    image = pixels(ax.figure)
    x, y = ax.transData.transform(points).astype(int).T
    colours = image[len(image) - 1 - y, x].astype(int)
    return colours[:, 0] > colours[:, 2] + 10


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def notes(ax):
    return "\n".join(text.get_text() for text in ax.texts)


def lines(ax, colour):
    return [line for line in ax.lines if same_color(line.get_color(), colour)]


def pieces(line):
    """The curves of a line, split at its gaps."""
    points = line.get_xydata()
    parts = np.split(points, np.flatnonzero(np.isnan(points).any(axis=1)) + 1)
    curves = [part[np.isfinite(part).all(axis=1)] for part in parts]
    return [curve for curve in curves if len(curve)]
