"""The probability that a Gaussian signal lies outside a ball or a cone.

Write the signal as its mean plus t times a direction, where t has the chi distribution. Along
each direction the set is an interval of t, whose probability is exact. Only the mean over the
directions is numerical, so a small probability keeps its relative accuracy of about 1%.
"""

import numpy as np
from scipy.special import gammaincc, ndtri

from smpc import Plan
from smpc.linalg import Array, root
from smpc.lowering.lowered import Lowered
from smpc.lowering.to_plan import signal_moments
from smpc.problem.halfspaces import HalfSpaces

DIRECTIONS = 2**13


def outside_balls(lowered: Lowered, plan: Plan, rows: HalfSpaces) -> Array:
    """For each of `rows`, which are balls, under `plan`."""
    from scipy.stats import qmc

    means, covariances = signal_moments(lowered, plan)
    normal = ndtri(qmc.Sobol(rows.of.shape[1] + 1, seed=0).random(DIRECTIONS))
    found = np.empty(len(rows))
    for j, k in enumerate(rows.step):
        of = rows.of[j, rows.of[j] >= 0]
        # The radius, then the offset from the center.
        reads = np.vstack([-rows.a[j], np.eye(rows.a.shape[1])[of]])
        mean = reads @ means[k] + np.append(
            rows.b[j] + rows.resolution[j], -rows.center[j, : len(of)]
        )
        unit = normal[:, : len(mean)] / np.linalg.norm(normal[:, : len(mean)], axis=1)[:, None]
        found[j] = _outside(mean, unit @ root(reads @ covariances[k] @ reads.T).T).mean()
    return found


def _outside(mean: Array, directions: Array) -> Array:
    """Pr(‖w[1:]‖ > w[0]) along each ray w = mean + t · direction."""
    signs = np.append(-1, np.ones(len(mean) - 1))
    a, b, c = directions**2 @ signs, directions @ (signs * mean), mean**2 @ signs
    with np.errstate(divide="ignore", invalid="ignore"):
        q = -b - np.copysign(np.sqrt(b * b - a * c), b)
        crossings = np.nan_to_num(np.column_stack([q / a, c / q]), nan=0, posinf=0, neginf=0)
    # The ray changes sides only at these, so one point tells of each of three stretches.
    starts = np.sort(np.column_stack([0 * a, crossings.clip(0, 100)]), axis=1)
    ends = np.column_stack([starts[:, 1:], np.full(len(a), 200.0)])
    w = mean + (starts + ends)[..., None] / 2 * directions[:, None]
    beyond = gammaincc(len(mean) / 2, np.array([starts, ends]) ** 2 / 2)
    return ((np.linalg.norm(w[..., 1:], axis=-1) > w[..., 0]) * (beyond[0] - beyond[1])).sum(axis=1)
