"""The look that all plots share, applied artist by artist so that no global setting changes."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import Formatter, MaxNLocator, ScalarFormatter
from matplotlib.transforms import offset_copy

from experiments.findings import Findings
from smpc import Problem

# Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY = "#E69F00", "#56B4E9"
INK, NAVY, GREY, FAINT = "#1A1A1A", "#06304D", "#666666", "#E6E6E6"
_COLOURS = (VERMILION, BLUE, GREEN, PURPLE, ORANGE, SKY, GREY)
_MARKERS = "osD^vPX*<>h"

# Names are the user's own, so no text is read as mathtext or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
LONGEST_NAME = 26
DAY = 86400
TICK_SIZE = 9

Entries = dict[str, Artist]


class Canvas(Figure):
    """A figure that pyplot does not manage, and that a notebook can still show."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class Unlisted(Axes):
    """Axes that keep their legend's `entries` and draw none, since several share one."""

    entries: Entries


class _InFull(Formatter):
    """Writes each tick's whole value."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = self.axis.get_view_interval()  # type: ignore[union-attr]
        x = 0 if abs(x) < 1e-12 * abs(high - low) else x
        if abs(high - low) < 2e6 or x == 0:
            return self.fix_minus(f"{x:.12g}")
        power = math.floor(math.log10(max(abs(low), abs(high))))  # since zeros are hard to count
        return self.fix_minus(f"{x / 10**power:.12g}e{power}")


def axes(ax: Axes | None) -> Axes:
    """`ax`, or axes on a new figure."""
    return Canvas(figsize=(6, 4.6), layout="constrained").add_subplot() if ax is None else ax


def series(index: int) -> dict[str, Any]:
    """The colour and marker of a study's controller number `index`."""
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def short(name: str, longest: int = LONGEST_NAME) -> str:
    """A user's name on one line, cut in the middle if it would crowd out the plot."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    half = longest // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[1 - half :]}"


def power_of_ten(exponent: int) -> str:
    """10 to `exponent`, in about four characters."""
    raised = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{10.0**exponent:g}" if abs(exponent) <= 2 else f"10{raised}"


def distinct(name: str, entries: Entries) -> str:
    """`name` as a new key of `entries`, padded if it reads the same as an earlier one."""
    name = short(name)
    while name in entries:
        name += " "
    return name


def intervals(study: Findings) -> str:
    """The level and the kind of a study's intervals, in words."""
    kind = "" if study.effective_trials is None else " importance-sampling"
    return f"{100 * study.confidence:g}%{kind} intervals"


def nothing(ax: Axes, reason: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, reason, ha="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def label(ax: Axes, x: str, y: str, title: str = "", notes: Sequence[str] = ()) -> None:
    """Name the axes, and put the title and any notes above them."""
    ax.set_xlabel(x, fontsize=10, **LITERAL)
    ax.set_ylabel(y, fontsize=10, **LITERAL)
    pad = 6 + 10.5 * len(notes)
    ax.set_title(title, loc="left", y=1, pad=pad, fontsize=10.5, fontweight="bold", **LITERAL)
    if notes:
        above = offset_copy(ax.transAxes, ax.figure, y=4, units="points")  # type: ignore[arg-type]
        ax.text(0, 1, "\n".join(notes), transform=above, fontsize=8, color=GREY, **LITERAL)
    _write_ticks_in_full(ax)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=TICK_SIZE)
    ax.set_axisbelow(True)


def _write_ticks_in_full(ax: Axes) -> None:
    """Matplotlib would put a common factor or offset on top of the notes or the x label."""
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(_InFull())
    if isinstance(write := ax.xaxis.get_major_formatter(), _InFull):
        longest = max((len(write(tick)) for tick in ax.get_xticks()), default=0)
        if longest > 5:
            ax.xaxis.set_major_locator(MaxNLocator(max(24 // longest, 2), steps=[1, 2, 5, 10]))


class Clock(NamedTuple):
    """What x counts, and how much of that a step is."""

    label: str = "step"
    dt: float = 1.0


STEPS = Clock()


def clock(problem: Problem, time: bool) -> Clock:
    """Time, if that is wanted and the model has a `dt`."""
    return Clock("time", problem.model.dt) if time and problem.model.dt else STEPS


def step_axis(ax: Axes, first: int, last: int, clock: Clock = STEPS) -> None:
    """Show the steps from `first` to `last` along x."""
    margin = max(0.6, 0.015 * (last - first))
    ax.set_xlim(clock.dt * (first - margin), clock.dt * (last + margin))
    ticks = MaxNLocator(6, integer=clock == STEPS, steps=[1, 2, 5, 10], min_n_ticks=1)
    ax.xaxis.set_major_locator(ticks)


def date_axis(ax: Axes, study: Findings, dt: float) -> None:
    """Write dates along x, where a step takes `dt`, if the data had them and the run spans days."""
    if study.calendar is None or study.calendar[1] * study.problem.horizon < 1.5 * DAY:
        return
    start, step = np.divide(study.calendar, DAY)
    ends = (dates.num2date(start + step * x / dt) for x in ax.get_xlim())
    locator = dates.AutoDateLocator(minticks=2, maxticks=6)
    ticks = np.asarray(locator.tick_values(*ends))
    forms = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    writer = dates.ConciseDateFormatter(
        locator, formats=forms, zero_formats=["", "%Y", *forms[2:3] * 2, *forms[4:]]
    )
    places = (ticks - start) / step * dt
    seen = (ax.get_xlim()[0] <= places) & (places <= ax.get_xlim()[1])
    ax.set_xticks(places[seen], writer.format_ticks(ticks[seen].tolist()))
    ax.set_xlabel(f"date, from {dates.num2date(start):%Y-%m-%d}")


def name_rows(ax: Axes, names: Iterable[str]) -> None:
    """Give y one row for each name, from the top down."""
    labels = [short(name) for name in names]
    ax.set_yticks(range(len(labels)), labels, **LITERAL)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def legend_below(ax: Axes, entries: Entries) -> None:
    """Put a legend under the x label, where it hides no data."""
    if isinstance(ax, Unlisted):
        ax.entries = entries
        return
    below = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")  # type: ignore[arg-type]
    columns = 2 if max(map(len, entries), default=0) <= 36 else 1
    where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend(ax, entries, ncols=columns, **where)


def legend_entries(ax: Axes) -> Entries:
    """What the legend of `ax` shows."""
    if isinstance(ax, Unlisted):
        return getattr(ax, "entries", {})
    if (shown := ax.get_legend()) is None:
        return {}
    pairs = zip(shown.get_texts(), shown.legend_handles, strict=True)
    return {text.get_text(): handle for text, handle in pairs if handle is not None}


def legend(parent: Axes | Figure, entries: Entries, **where: Any) -> Legend:
    """A legend whose labels stay as typed. Matplotlib may drop those with a leading underscore."""
    made = parent.legend(
        list(entries.values()), ["-"] * len(entries), frameon=False, fontsize=9, **where
    )
    for text, name in zip(made.get_texts(), entries, strict=True):
        text.set(text=name, **LITERAL)
    return made
