"""Constraints written out, such as "air ≥ 20"."""

from collections.abc import Sequence

import numpy as np

from smpc.linalg import Array

MOST_TERMS = 4


def linear(a: Array, names: Sequence[str], constant: float = 0.0) -> str:
    """constant + aᵀs."""
    terms = [(constant, "")] if constant or not a.any() else []
    terms += [(a[i], names[i]) for i in np.flatnonzero(a).tolist()]
    text = ""
    for factor, name in terms[:MOST_TERMS]:
        size = "" if abs(factor) == 1 and name else f"{abs(factor):.4g}"
        sign = (" - " if factor < 0 else " + ") if text else "-" * bool(factor < 0)
        text += sign + f"{size} {name}".strip()
    return text + " + …" * (len(terms) > MOST_TERMS)


def inequality(a: Array, b: float, names: Sequence[str]) -> str:
    """aᵀs ≤ b, as a plain limit if it has one term."""
    factor = a.sum() if np.count_nonzero(a) == 1 else -1.0 if (a <= 0).all() else 1.0
    return f"{linear(a / factor, names)} {'≤' if factor > 0 else '≥'} {b / factor + 0.0:g}"


def ball(
    of: Sequence[str], center: Array, radius: float, slope: Array, names: Sequence[str]
) -> str:
    """‖s[of] − center‖ ≤ radius + slopeᵀs."""
    entries = ", ".join(
        name + (f" {'-' if c > 0 else '+'} {abs(c):g}" if c else "")
        for name, c in zip(of, center, strict=True)
    )
    norm = f"|{entries}|" if len(of) == 1 else f"‖({entries})‖"
    return f"{norm} ≤ {linear(slope, names, radius)}"
