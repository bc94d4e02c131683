"""How many standard deviations z of margin buy a risk p, and the reverse."""

import numpy as np
from scipy.special import ndtr, ndtri

from smpc.linalg import Array

TIGHTENINGS = ("gaussian", "unimodal", "cantelli")


def margin(risk: Array, tightening: np.ndarray | None) -> Array:
    """The z with Pr(y > mean + z σ) ≤ `risk`.

    The last axis runs over `tightening`. Where time matters, None says that all are Gaussian.
    """
    z = -ndtri(risk)
    for name, (bound, _) in () if tightening is None else _OTHERS.items():
        if np.any(rows := tightening == name):
            with np.errstate(divide="ignore"):
                z[..., rows] = bound(risk[..., rows])
    return z


def tail(z: Array, tightening: np.ndarray | None) -> Array:
    """The bound on Pr(y > mean + z σ): the inverse of `margin`."""
    risk = ndtr(-z)
    for name, (_, bound) in () if tightening is None else _OTHERS.items():
        if np.any(rows := tightening == name):
            risk[..., rows] = bound(z[..., rows])
    return risk


def planned_risk(
    slack: Array, sigma: Array, resolution: Array, tightening: np.ndarray | None
) -> Array:
    """The risk of half-spaces whose mean lies `slack` inside their limit.

    One whose σ is below its resolution is satisfied on its limit, and violated only beyond that.
    """
    z = slack / np.maximum(sigma, resolution)
    if np.count_nonzero(sharp := sigma < resolution):
        room, spread = (slack + resolution)[sharp], sigma[sharp]
        z[sharp] = np.where(room >= 5 * spread, np.inf, room.clip(-1e50, 1e50) / (spread + 1e-100))
    return tail(z, tightening)


def _cantelli_tail(z: Array) -> Array:
    return 1 / (1 + z.clip(0, 1e150) ** 2)  # a larger one would overflow


def _cantelli_margin(risk: Array) -> Array:
    return np.sqrt((1 - risk) / risk)


def _unimodal_tail(z: Array) -> Array:
    """The one-sided Vysochanskij-Petunin bound, whose two branches meet at a risk of 1/6."""
    cantelli = _cantelli_tail(z)
    return np.maximum(4 * cantelli / 9, (4 * cantelli - 1) / 3)


def _unimodal_margin(risk: Array) -> Array:
    return _cantelli_margin(np.minimum(9 * risk / 4, (3 * risk + 1) / 4))


_OTHERS = {
    "cantelli": (_cantelli_margin, _cantelli_tail),
    "unimodal": (_unimodal_margin, _unimodal_tail),
}
