"""The rows that the cold method works on. It revises them at each iteration."""

import numpy as np

from smpc.linalg import Array, Indices
from smpc.solvers.capacity import WORKING_ROWS
from smpc.solvers.riccati.cold.curvature import whitened_sensitivities
from smpc.solvers.riccati.cold.evaluate import Sweep, Trial
from smpc.solvers.riccati.cold.point import Factors, Point
from smpc.standard.feasibility import violated
from smpc.standard.lq import row_terms
from smpc.standard.program import pick

# This many rows cost little more than none. The set is filled up to it, and not pruned below it.
CHEAP = 50
# After the first, an iteration admits this many rows, or a quarter of those that it has.
BATCH = 30
# Rows whose influences on the mean have a greater cosine than this are mended together.
PARALLEL = 0.97
# A row leaves once its own pull makes less than this share of its margin.
LOOSE = 0.2


def admit(trial: Trial, point: Point, sweep: Sweep, barrier: float, fill: int = CHEAP) -> Point:
    """If rows outside the set are violated, add the worst, and the nearest others up to `fill`."""
    (program, law, instance, free, _), policy, size = trial, sweep.policy, len(point.rows)
    outside = free.copy()
    outside[point.rows] = False
    missed = outside & violated(policy.slack, instance.z, policy.sigma, program.rows.resolution)
    if not missed.any():
        return point
    margins = policy.slack - instance.z * policy.sigma
    nearest = np.argsort(margins / np.sqrt(law.control.stiffness + 1e-200), kind="stable")
    most = max(BATCH, size // 4) if size else WORKING_ROWS // 2
    new = _unlike(trial, nearest[missed[nearest]][: 4 * most])[:most]
    outside[new] = False
    others = nearest[outside[nearest]][: max(fill - size - len(new), 0)]
    new = np.sort(np.concatenate([new, others])[: WORKING_ROWS - size])

    rows = np.concatenate([point.rows, new])
    factors = np.hstack([point.factors, _centred(trial, sweep, new, barrier)])
    order = np.argsort(rows)
    return point._replace(rows=rows[order], factors=Factors(*factors[:, order]))


def prune(point: Point, grip: Array) -> Point:
    """Drop the rows whose pulls have ceased to matter."""
    kept = grip >= LOOSE
    kept[np.argsort(-grip, kind="stable")[:CHEAP]] = True
    return point._replace(rows=point.rows[kept], factors=pick(point.factors, kept))


def _unlike(trial: Trial, rows: Indices) -> Indices:
    """`rows`, less each that is nearly parallel to an earlier one, as a ball's next face is."""
    influence, stiffness, _, _ = trial.law.control
    directions = influence[rows] / np.sqrt(2 * stiffness[rows, None] + 1e-200)
    kept = np.ones(len(rows), bool)
    for i, apart in enumerate(directions @ directions.T < PARALLEL):
        if kept[i]:
            kept[i + 1 :] &= apart[i + 1 :]
    return rows[kept]


def _centred(trial: Trial, sweep: Sweep, rows: Indices, barrier: float) -> Factors:
    """Start `rows` on the central path, each with the margin that its own pull would make."""
    program, law, instance, _, _ = trial
    z, cap, sigma = instance.z[rows], instance.cap[rows], sweep.policy.sigma[rows]
    beta, psi = whitened_sensitivities(program, sweep, row_terms(program, rows))
    of_spread = (np.vecdot(beta, beta) * np.vecdot(psi, psi)).sum(axis=0)
    stiffness = law.control.stiffness[rows] + z**2 * of_spread / (2 * sigma**2 + 1e-300)
    margin = np.maximum(np.abs(sweep.policy.slack[rows] - z * sigma), np.sqrt(barrier * stiffness))
    # An unstable plant's moments say nothing of what they will be once the rows hold it.
    reach = np.abs(program.rows.a[rows]) @ np.concatenate(program.units)
    reach = np.maximum(reach, sweep.policy.slack[rows].clip(0, np.abs(program.rows.b[rows])))
    margin = np.minimum(margin, 10 * reach) + program.rows.sharpness[rows]
    needed = np.minimum(z * sigma, 1e3 * reach)
    room = needed + np.maximum(margin, 2 * barrier / cap)
    unused = 1 - (needed / room) ** 2
    pull = barrier / (room * unused)
    spare = np.where(np.isinf(cap), 1, cap - pull)
    return Factors(pull, room, unused, np.isfinite(cap) * barrier / spare, spare)
