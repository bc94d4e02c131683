"""Importance sampling: shift the noise towards the half-spaces, and weigh the trials back.

A trial's noise is drawn from q = α N(0, I) + (1 − α)/J Σ_j N(θ_j, I), where θ_j is the likeliest
noise that violates half-space j under a controller's first plan. Its weight is N(0, I)/q. That
makes every rate unbiased for any plant and any controller: the plans only decide the variance.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import logsumexp, ndtr

from experiments.simulation.loop import checked_step
from experiments.simulation.noise import Noise, noise_width, parameters_of
from experiments.simulation.response import Pushes, flatten, gradients, planned_margins
from plants.comparison import drawn_disturbance, drawn_parameters, driver
from plants.recorded import Recorded
from smpc import InputError, Plan, Plant, Problem
from smpc.linalg import Array, apply
from smpc.lowering.lowered import Lowered

# α, the share of trials that are not shifted. No weight exceeds its reciprocal.
DEFENSIVE = 0.25
# A half-space is near-active when its planned risk is at least this fraction of its limit.
NEAR_ACTIVE = 1e-4
# Violations that are nearer than this many standard deviations need no help.
COMMON = 1.0
MAX_SHIFTS_PER_PLAN = 200


def design_shifts(lowered: Lowered, plant: Plant, plans: Iterable[Plan]) -> Array:
    """The θ_j, `(J, all of a trial's noise)`. All controllers share them, and so the noise."""
    shifts = np.concatenate([_shifts(lowered, plant, plan) for plan in plans])
    _, first = np.unique(shifts.round(3), axis=0, return_index=True)
    return shifts[np.sort(first)]


def _shifts(lowered: Lowered, plant: Plant, plan: Plan) -> Array:
    rows = lowered.faces.rows
    margins, slack = planned_margins(lowered, plan, rows)
    use = ndtr(-margins) / rows.risk * (margins > COMMON)
    # Under Cantelli's tightening even an active half-space uses next to none of its limit.
    near = np.flatnonzero(use > NEAR_ACTIVE * min(1, use.max(initial=0)))
    chosen = np.sort(near[np.argsort(-use[near], kind="stable")[:MAX_SHIFTS_PER_PLAN]])
    pushes = _noise_inputs(lowered.problem, plant, plan)
    slopes = flatten(gradients(lowered, plan, rows[chosen], pushes))
    slack = slack[chosen]
    variance = (slopes**2).sum(axis=1)
    moved = variance > 0
    return slopes[moved] * (slack[moved] / variance[moved])[:, None]


def _noise_inputs(problem: Problem, plant: Plant, plan: Plan) -> Pushes:
    """How the plant's own random numbers move it, by central differences along the plan."""
    disturbance, n = drawn_disturbance(plant), problem.model.n_states
    if isinstance(disturbance, Recorded):
        raise InputError(
            "importance", "shifts normal noise, and cannot shift a recorded disturbance"
        )
    unknown = disturbance.unknown if disturbance else np.arange(0)
    ends = np.cumsum(
        [noise_width(plant, problem.model), len(unknown), len(drawn_parameters(plant))]
    )
    w, d, constants = np.hsplit(np.vstack([np.eye(ends[-1]), -np.eye(ends[-1])]), ends[:-1])
    sizes, paths = np.ones(ends[-1]), None
    if disturbance:
        sizes[ends[0] : ends[1]] = np.sqrt(np.diag(disturbance.cov + disturbance.W)[unknown])
        paths = np.zeros((len(d), problem.horizon, len(disturbance.names)))
        paths[..., unknown] = (d * sizes[ends[0] : ends[1]])[:, None]
    advance, slopes = driver(plant, parameters_of(plant, constants), paths), []
    acting = problem.halfspaces.signals.delayed(plan.feedforward, problem.model.delay)
    for k in range(problem.horizon):
        x, u = (np.tile(path[k], (len(w), 1)) for path in (plan.means, acting))
        moved = checked_step("plant", advance, k, (len(w), n), x, u, w.copy())
        slopes.append(np.subtract(*np.split(moved, 2)).T / (2 * sizes))
    D, E, F = np.split(np.where(np.isfinite(slopes), slopes, 0), ends[:-1], axis=2)
    return Pushes(D, disturbance, E, F)


def shift(noise: Noise, uniform: Array, shifts: Array) -> tuple[Noise, Array]:
    """Turn standard `noise` into a draw from the mixture. Returns it and the weights."""
    count = len(shifts)
    component = np.floor((uniform - DEFENSIVE) / (1 - DEFENSIVE) * count).astype(int)
    shifted = component >= 0
    flat = flatten(noise)
    flat[shifted] += shifts[np.minimum(component[shifted], count - 1)]

    log_ratios = apply(shifts, flat) - (shifts**2).sum(axis=1) / 2
    log_mixture = logsumexp(log_ratios, axis=1) + np.log((1 - DEFENSIVE) / count)
    weights = np.exp(-np.logaddexp(np.log(DEFENSIVE), log_mixture))

    parts = np.split(flat, np.cumsum([part[0].size for part in noise])[:-1], axis=1)
    return Noise(*(p.reshape(like.shape) for p, like in zip(parts, noise, strict=True))), weights
