"""Runge-Kutta steps of a differential equation, and the check of their error by step doubling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, apply
from smpc.models.causes import Causes
from smpc.models.vectorise import Vectorised

DEFAULT_SUBSTEPS = 2
MOST_SUBSTEPS = 1024
# A step may be off by this much of its noise, plus this much of the state's range.
OF_NOISE, OF_RANGE = 0.02, 1e-5
# A jump in the equation converges slowly. At the most substeps, an error as large as the noise
# will do.
LAST_RESORT = 1 / OF_NOISE


@dataclass(frozen=True)
class RungeKutta:
    """The classical fourth-order method, as a step function. `stated` is the user's `substeps`."""

    ode: Vectorised
    D: Array
    dt: float
    substeps: int
    stated: int | None = None
    causes: Causes | None = None

    def __call__(self, k: int, x: Array, u: Array, w: Array) -> Array:
        x, u, w = np.atleast_2d(x, u, w)
        u, push = self.causes.split(k, u) if self.causes else (u, None)
        h, noisy = self.dt / self.substeps, w.any()
        if noisy:
            level, ramp = (apply(self.D, part) / np.sqrt(self.dt) for part in np.hsplit(w, 2))

        def rate(t: float, x: Array) -> Array:
            drift = self.ode(k * self.dt + t, x, u)
            drift = drift if push is None else drift + push
            return drift + level + np.sqrt(3) * (2 * t / self.dt - 1) * ramp if noisy else drift

        for t in h * np.arange(self.substeps):
            first = rate(t, x)
            second = rate(t + h / 2, x + h / 2 * first)
            third = rate(t + h / 2, x + h / 2 * second)
            x = x + h / 6 * (first + 2 * (second + third) + rate(t + h, x + h * third))
        return x

    @property
    def finest(self) -> bool:
        return self.substeps >= MOST_SUBSTEPS

    def doubled(self) -> RungeKutta:
        return replace(self, substeps=2 * self.substeps)

    def errors(self, k: int, *batch: Array) -> tuple[Array, bool]:
        """What twice the substeps change for each trial, and whether the first has a value.

        One that has none may have left the equation's domain, or have overflowed. Its first
        substep tells those apart.
        """
        finer = self.doubled()(k, *batch)
        errors = np.nan_to_num(np.abs(finer - self(k, *batch)), nan=np.inf, posinf=np.inf)
        if (lost := ~np.isfinite(finer.sum(axis=1))).any():
            one, k = replace(self, dt=self.dt / self.substeps, substeps=1), k * self.substeps
            errors[lost] = np.nan_to_num(np.abs(one.doubled()(k, *batch) - one(k, *batch)))[lost]
        return errors, not lost[0]


class Accuracy(NamedTuple):
    """What error each state may have after a step, and where the substeps are known to meet that.

    That is within `reach` of `centre`, which are [x; u] at each step.
    """

    tolerance: Array
    centre: Array | None = None
    reach: Array | None = None


def tolerance_of(D: Array, ranges: Array) -> Array:
    """For states that move by `ranges`, and whose noise at each step is D w."""
    return OF_NOISE * np.sqrt(np.median((D**2).sum(axis=2), axis=0)) + OF_RANGE * ranges


@np.errstate(all="ignore")
def checked_step(flow: RungeKutta, accuracy: Accuracy, k: int, *batch: Array) -> Array:
    """The next states, each trial's with as many substeps as it needs. NaN where none will do."""
    following, (tolerance, centre, reach) = flow(k, *batch), accuracy
    doubtful = np.isfinite(point := np.hstack(batch[:2])).all(axis=1)
    if centre is not None and reach is not None and k < len(centre):
        near = np.abs(point[:, : centre.shape[1]] - centre[k]) <= reach[k]
        doubtful &= ~(near.all(axis=1) & np.isfinite(following).all(axis=1))
    trials = np.flatnonzero(doubtful)
    while len(trials):
        last, flow = flow.finest, flow.doubled()
        finer = flow(k, *(part[trials] for part in batch))
        # A run that has left the plan far behind has a range of its own.
        allowed = np.maximum(tolerance, OF_RANGE * np.abs(finer - batch[0][trials]))
        good = np.abs(finer - following[trials]) <= allowed * (LAST_RESORT if last else 1)
        wrong = ~(good & np.isfinite(finer)).all(axis=1)
        following[trials[wrong]] = np.nan if last else finer[wrong]
        trials = trials[wrong & (not last)]
    return following
