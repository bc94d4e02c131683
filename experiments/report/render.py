"""Turn figures into the page's images, and into files."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import matplotlib.style
import numpy as np
import PIL.Image
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import IdentityTransform

from experiments.plots import style
from experiments.report.figures import WIDE, Chart
from experiments.report.panels import Panel
from smpc.linalg import Array

FORMATS = ("pdf", "svg", "png")
# Journals refuse Type 3 fonts. With a fixed salt and no date, a study always gives the same bytes.
_DPI = 160
_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "smpc", "savefig.dpi": _DPI}
_SWATCH = (22, 11)
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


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


def canvas() -> Panel:
    """Axes for `draw`."""
    return Panel(Figure(dpi=_DPI))


def draw(chart: Chart, ax: Panel, formats: Sequence[str] = ()) -> tuple[Block, dict[str, bytes]]:
    """`chart` for the page, and as a file in each of `formats`. Its panels take turns on `ax`."""
    panels, tiles, entries = [], [], style.Entries()
    figure = ax.page
    figure.set_size_inches(chart.size)
    for plot in chart.panels:
        ax.wipe()
        entries |= style.legend_entries(plot(ax=ax))
        ax.place(72 * np.array([0, 0, *chart.size]), ax.room())
        panels.append(Image(_svg(figure), ax.get_title(loc="left")))
        tiles += [_pixels(figure)] if "png" in formats else []
    files = {"png": _png(chart, tiles, entries)} if tiles else {}
    if vectors := [kind for kind in formats if kind != "png"]:
        whole = compose(chart)
        files |= {kind: encode(whole, kind) for kind in vectors}
    legend = [Image(_swatch(handle), text) for text, handle in entries.items()]
    return Block(chart.description, chart.size[0] == WIDE[0], panels, legend), files


def compose(chart: Chart) -> Figure:
    """Draw `chart` as one figure, two panels wide, with one legend."""
    figure, entries = Figure(dpi=_DPI), style.Entries()
    axes = [Panel(figure) for _ in chart.panels]
    for ax, plot in zip(axes, chart.panels, strict=True):
        entries |= style.legend_entries(plot(ax=ax))
    cells = _arrange(figure, chart, entries)
    margins = np.max([ax.room() for ax in axes], axis=0)
    for ax, cell in zip(axes, cells, strict=True):
        ax.place(72 * cell, margins)
    return figure


def _arrange(figure: Figure, chart: Chart, entries: style.Entries) -> list[Array]:
    """Size `figure` and give it the legend. Returns each panel's corners, in inches."""
    count, (width, height) = len(chart.panels), chart.size
    columns = min(count, 2)
    # A legend entry takes about this many inches.
    entry = 0.6 + 0.065 * max(map(len, entries), default=0)
    lines = math.ceil(len(entries) / max(1, columns * width // entry))
    total = math.ceil(count / columns) * height + (0.1 + 0.2 * lines if entries else 0.0)
    figure.set_size_inches(columns * width, total)
    if entries:
        across = math.ceil(len(entries) / lines)
        style.legend(figure, entries, loc="lower center", ncols=across, borderaxespad=0)
    corners = [(i % columns * width, total - i // columns * height) for i in range(count)]
    return [np.array([left, top - height, left + width, top]) for left, top in corners]


def _png(chart: Chart, tiles: list[PIL.Image.Image], entries: style.Entries) -> bytes:
    """What `compose` draws, put together from the panels that the page needed anyway."""
    figure, buffer = Figure(dpi=_DPI), io.BytesIO()
    cells = _arrange(figure, chart, entries)
    whole = _pixels(figure)
    for tile, (left, _, _, top) in zip(tiles, cells, strict=True):
        whole.paste(tile, (round(left * _DPI), round((figure.get_figheight() - top) * _DPI)))
    whole.save(buffer, "PNG", dpi=(_DPI, _DPI), compress_level=2)
    return buffer.getvalue()


def _pixels(figure: Figure) -> PIL.Image.Image:
    drawn = FigureCanvasAgg(figure)
    drawn.draw()
    return PIL.Image.fromarray(np.asarray(drawn.buffer_rgba())).convert("RGB")


def encode(figure: Figure, kind: str) -> bytes:
    """The content of a file of `figure`, as "pdf" or "svg"."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=_UNDATED[kind])
    return buffer.getvalue()


def data_url(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _svg(figure: Figure) -> str:
    """The browser sets the text, so it has the glyphs that matplotlib's font may lack."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        return data_url(encode(figure, "svg"), "image/svg+xml")


def _swatch(handle: Artist) -> str:
    """A legend's sample of a line or a patch."""
    (width, height), text = _SWATCH, io.StringIO()
    sample: Artist = Rectangle((2, 2), width - 4, height - 4)
    if isinstance(handle, Line2D):
        sample = Line2D([2, width / 2, width - 2], [height / 2] * 3, markevery=[1])
    sample.update_from(handle)
    sample.set(transform=IdentityTransform(), clip_on=False)
    renderer = RendererSVG(width, height, text, metadata=_UNDATED["svg"])
    sample.draw(renderer)
    renderer.finalize()
    return data_url(text.getvalue().encode(), "image/svg+xml")
