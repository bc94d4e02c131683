"""The rows that the cold method works on: those with a pull. It revises them as it goes."""

import math

from smpc.solvers.riccati.workspace import Curvature, System, Trial
from smpc.standard.feasibility import violated
from smpc.standard.jit import kernel
from smpc.standard.small import long_dot

# An iteration admits at most this many rows, or an eighth of those that it has if that is more.
BATCH = 12
# Rows whose influences on the mean have a greater cosine than this are mended together.
PARALLEL = 0.7
# How far a t may fall below its σ.
OVERSHOOT = 1.5


@kernel
def admit(trial: Trial, rows: int, space: int, barrier: float) -> bool:
    """Give the most violated rows a pull near the central path. Returns whether any got one.

    Neighbouring steps are violated together and mended together, so it takes one of each run.
    """
    program, law, instance, policy, multipliers, sweep = trial
    urgency, stiffness, size = sweep.urgency, law.stiffness, law.influence.shape[1]
    for j in range(len(urgency)):
        slack, z, sigma = policy.slack[j], instance.z[j], policy.sigma[j]
        urgency[j] = 0.0
        outside = multipliers.pull[j] == 0 and not law.fixed[j]
        if outside and violated(slack, z, sigma, program.rows.resolution[j]):
            urgency[j] = (z * sigma - slack) / math.sqrt(stiffness[j] + 1e-200)

    admitted = False
    for _ in range(min(max(BATCH, rows // 8), space)):
        best, most = 0, 0.0
        for j in range(len(urgency)):
            if urgency[j] > most:
                best, most = j, urgency[j]
        if most == 0:
            break
        centre(trial, best, barrier, stiffness[best])
        urgency[best], admitted = 0.0, True
        for j in range(len(urgency)):
            if urgency[j] > 0:
                coupling = long_dot(law.influence[j], law.influence[best], size) / 2
                if coupling > PARALLEL * math.sqrt(stiffness[j] * stiffness[best]):
                    urgency[j] = 0.0
    return admitted


@kernel
def restore(trial: Trial) -> bool:
    """Raise each t that has overshot far below its σ. Returns whether there was one.

    The Lagrangian grows like 1/t there, so Newton's method would climb back only slowly.
    """
    pull, weight, _ = trial.multipliers
    found = False
    for j in range(len(pull)):
        half_pull, sigma = trial.instance.z[j] * pull[j] / 2, trial.policy.sigma[j]
        if weight[j] * sigma > OVERSHOOT * half_pull:
            weight[j], found = half_pull / sigma, True
    return found


@kernel
def centre(trial: Trial, j: int, barrier: float, stiffness: float) -> None:
    """Put row `j` on the central path. `stiffness` is the slack that a unit of pull buys."""
    z, sigma = trial.instance.z[j], trial.policy.sigma[j]
    f = max(abs(trial.policy.slack[j] - z * sigma), math.sqrt(barrier * stiffness))
    f += trial.program.rows.resolution[j]
    t = sigma + f / z
    _set(trial, j, t, barrier / f, barrier / t, f)


@kernel
def gather(trial: Trial, work: Curvature, system: System) -> int:
    """List the rows that pull, and load their unknowns and stand-ins. Returns how many."""
    pull, weight, _ = trial.multipliers
    rows = 0
    for j in range(len(pull)):
        if pull[j] > 0:
            work.rows[rows] = j
            rows += 1
    for i in range(rows):
        j = work.rows[i]
        system.x[i], system.x[rows + i] = trial.instance.z[j] * pull[j] / (2 * weight[j]), pull[j]
        system.slack[i], system.slack[rows + i] = trial.sweep.stand_ins[j]
    return rows


@kernel
def scatter(trial: Trial, work: Curvature, system: System, rows: int) -> None:
    """The inverse of `gather`."""
    x, slack = system.x, system.slack
    for i in range(rows):
        _set(trial, work.rows[i], x[i], x[rows + i], slack[i], slack[rows + i])


@kernel
def _set(trial: Trial, j: int, t: float, pull: float, y: float, f: float) -> None:
    trial.multipliers.pull[j] = pull
    trial.multipliers.weight[j] = trial.instance.z[j] * pull / (2 * t)
    trial.sweep.stand_ins[j, 0], trial.sweep.stand_ins[j, 1] = y, f
