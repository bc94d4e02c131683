"""Lay out text and numbers for a terminal."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from experiments.findings import Estimate, Rate
from smpc.linalg import Indices

WIDTH = 100
_GAP = "  "


def grid(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table within `WIDTH`. Empty columns are left out, and overlong cells are wrapped."""
    used = [i for i in range(len(header)) if any(row[i] for row in rows)]
    cells = [[printable(row[i]) for i in used] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    while sum(widths) + len(_GAP) * len(widths) > WIDTH:
        widths[widths.index(max(widths))] -= 1
    lines = [paragraph(title)]
    for row in cells:
        parts = [textwrap.wrap(cell, width) for cell, width in zip(row, widths, strict=True)]
        for i in range(max(map(len, parts))):
            line = ("".join(p[i : i + 1]).ljust(w) for p, w in zip(parts, widths, strict=True))
            lines.append((_GAP + _GAP.join(line)).rstrip())
    return "\n".join(lines)


def paragraph(text: str, bullet: str = "") -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
    )


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def probability(value: float) -> str:
    return f"{value:.3g}"


def verdict(rate: Rate) -> str:
    """The verdict for a reader. Every rate is below a risk of 1, which is no merit."""
    return "no bound" if rate.risk >= 1 else rate.verdict


def proved(rate: Rate) -> str:
    """What a guarantee proves, where hard limits make that more than the risk."""
    return (
        "" if rate.bound == rate.risk else "nothing" if rate.bound >= 1 else probability(rate.bound)
    )


def interval(rate: Rate) -> str:
    return f"{probability(rate.low)} to {probability(rate.high)}"


def beyond_rounding(difference: Estimate, cost: Estimate) -> Estimate:
    """Zero for a paired `difference` that is only rounding, which pairing makes look real."""
    return Estimate(0, 0, 0) if np.abs(difference).max() < 1e-9 * abs(cost.mean) else difference


def plus_minus(estimate: Estimate, sign: str = "") -> str:
    """A mean and half its interval, rounded to the second digit of that."""
    mean, half = estimate.mean, (estimate.high - estimate.low) / 2
    if not math.isfinite(mean):
        return "none"
    if mean == half == 0:
        return "0"
    if not half > 1e-9 * abs(mean):
        return f"{mean:{sign}.7g}"
    decimals = 1 - math.floor(math.log10(half))
    if decimals > 7 or max(abs(mean), half) >= 1e9:
        return f"{mean:{sign}.4g} +/- {half:.2g}"
    return f"{mean:{sign}.{max(0, decimals)}f} +/- {half:.{max(0, decimals)}f}"


def consecutive(steps: Indices) -> list[Indices]:
    """Sorted `steps`, split at their gaps."""
    return np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else []


def runs_of(steps: Indices) -> str:
    """Sorted `steps` in words, such as "steps 0 to 4, 9"."""
    runs = [f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in consecutive(steps)]
    listed = ", ".join(runs if len(runs) <= 5 else [*runs[:3], "…", runs[-1]])
    return f"step{'s' * (len(steps) > 1)} {listed}"
