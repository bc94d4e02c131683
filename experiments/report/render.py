"""Turn figures into the page's images, and into files."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.layout_engine import TightLayoutEngine

from experiments.plots import style
from experiments.report.figures import WIDE, Chart

FORMATS = ("pdf", "svg", "png")
# Journals refuse Type 3 fonts. With a fixed salt and no date, a study always gives the same bytes.
_DPI = 160
_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "smpc", "savefig.dpi": _DPI}
# Run by hand, a layout engine spares the extra drawing that it costs when a figure holds it.
_FIT = TightLayoutEngine(pad=0.4)
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


class Image(NamedTuple):
    """A data URL, and the text that stands for it."""

    source: str
    text: str


class Block(NamedTuple):
    """A figure in the page. Its panels and legend entries are separate, so they can reflow."""

    description: str
    wide: bool
    panels: list[Image]
    legend: list[Image]


@contextmanager
def report_style() -> Iterator[None]:
    """Set the caller's matplotlib settings aside for the while, so that all reports look alike."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # Matplotlib repeats this for every letter and panel. `missing_letters` tells it once.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def missing_letters(names: Iterable[str]) -> str:
    """The letters of `names` that the font of the figure files lacks."""
    known = get_font(findfont("DejaVu Sans")).get_charmap()
    letters = dict.fromkeys("".join(map(style.short, names)))
    return "".join(letter for letter in letters if ord(letter) not in known)


def block(chart: Chart) -> Block:
    """Draw `chart` for the page."""
    panels, entries = [], style.Entries()
    for draw in chart.panels:
        figure = Figure(figsize=chart.size, dpi=72)
        ax = draw(ax=figure.add_subplot())
        entries |= _take_legend(ax)
        _FIT.execute(figure)
        panels.append(Image(_svg(figure), ax.get_title(loc="left")))
    legend = [Image(_swatch(handle), text) for text, handle in entries.items()]
    return Block(chart.description, chart.size[0] == WIDE[0], panels, legend)


def compose(chart: Chart) -> Figure:
    """Draw `chart` as one figure, two panels wide, with one legend."""
    count, (width, height) = len(chart.panels), chart.size
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure, entries = Figure(dpi=_DPI), style.Entries()
    for number, draw in enumerate(chart.panels, 1):
        entries |= _take_legend(draw(ax=figure.add_subplot(rows, columns, number)))
    # A legend entry takes about this many inches.
    entry = 0.6 + 0.065 * max(map(len, entries), default=0)
    lines = math.ceil(len(entries) / max(1, columns * width // entry))
    foot = 0.1 + 0.2 * lines if entries else 0.0
    figure.set_size_inches(columns * width, total := rows * height + foot)
    TightLayoutEngine(pad=0.4, h_pad=1, w_pad=1, rect=(0, foot / total, 1, 1)).execute(figure)
    if entries:
        across = math.ceil(len(entries) / lines)
        style.legend(figure, entries, loc="lower center", ncols=across, borderaxespad=0)
    return figure


def encode(figure: Figure, kind: str) -> bytes:
    """The content of a file of `figure`, in one of `FORMATS`."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=_UNDATED[kind])
    return buffer.getvalue()


def data_url(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _take_legend(ax: Axes) -> style.Entries:
    entries = style.legend_entries(ax)
    if (legend := ax.get_legend()) is not None:
        legend.remove()
    return entries


def _svg(figure: Figure) -> str:
    """The browser sets the text, so it has the glyphs that matplotlib's font may lack."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        return data_url(encode(figure, "svg"), "image/svg+xml")


def _swatch(handle: Artist) -> str:
    figure = Figure(figsize=(0.3, 0.16))
    style.legend(figure, {"": handle}, loc="center", borderpad=0, handletextpad=0)
    return _svg(figure)
