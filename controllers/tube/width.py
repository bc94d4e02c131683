"""The width of a tube that runs on past its horizon."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from smpc.linalg import Array, square
from smpc.lowering.hidden import Augmented

# A width has settled when it is within this fraction of its limit.
SETTLED = 1e-6
# The limit is the width after 2 to the power of this many steps.
DOUBLINGS = 20
# The most steps past the horizon that are searched one by one for an overshoot.
MOST_STEPS = 2000


class Widths(NamedTuple):
    """The σ of one step's rows at each step. The last covers all later ones, if it `settles`."""

    sigma: Array
    settles: bool


class _Step(NamedTuple):
    """On s = [the error; its predicted estimate], with the variance that fresh noise adds."""

    closed: Array
    noise: Array
    rows: Array
    sensed: Array

    def advance(self, cov: Array) -> Array:
        return self.closed @ cov @ self.closed.T + self.noise

    def widths(self, cov: Array) -> Array:
        return np.sqrt((np.vecdot(self.rows @ cov, self.rows) + self.sensed).clip(0))


@np.errstate(over="ignore", invalid="ignore")
def lasting_widths(long: Augmented, a: Array, gains: Array, lasting: Array) -> Widths:
    """For the rows `a` on [x; u], under `gains` over the horizon and the gain `lasting` after it.

    The filter keeps its last gain, which is no longer Kalman's, so both errors are followed.
    """
    N, start = len(gains), long.initial_cov
    cov, sigma = block_diag(start, 0 * start), []
    for k, gain in enumerate(gains):
        step = _step(long, a, k, gain)
        sigma.append(step.widths(cov))
        cov = step.advance(cov)

    step = leap = _step(long, a, N - 1, lasting)
    far = []
    for _ in range(DOUBLINGS):
        leap = leap._replace(closed=leap.closed @ leap.closed, noise=leap.advance(leap.noise))
        far.append(step.widths(leap.advance(cov)))
    limit, tolerance = far[-1], SETTLED * np.maximum(np.max(sigma, axis=0), far[-2])
    if not (np.isfinite(limit) & (limit - far[-2] <= tolerance)).all():
        return Widths(np.array([*sigma, step.widths(cov)]), False)

    calm = 0
    while calm <= len(cov) and len(sigma) < N + MOST_STEPS:
        sigma.append(step.widths(cov))
        cov = step.advance(cov)
        calm = calm + 1 if (np.abs(sigma[-1] - limit) <= tolerance).all() else 0
    # Each step that is listed costs a QP of its own, so one horizon more will do.
    listed = min(len(sigma) - calm, 2 * N)
    return Widths(np.array([*sigma[:listed], np.max([*sigma[listed:], limit], axis=0)]), True)


def _step(long: Augmented, a: Array, k: int, K: Array) -> _Step:
    model, kalman = long.model, long.kalman
    A, B, n = model.A[k], model.B[k], model.n_states
    seen, sensor = np.eye(n), np.zeros((n, n))
    if kalman and model.V is not None:
        L = kalman.gains[k]
        seen, sensor = L @ kalman.C[k], L @ model.V[k] @ L.T
    estimate, error = np.hstack([seen, np.eye(n) - seen]), np.eye(n, 2 * n)
    driven, read = np.vstack([B @ K, A + B @ K]), a[:, n:] @ K
    return _Step(
        error.T @ A @ error + driven @ estimate,
        error.T @ square(model.D[k]) @ error + driven @ sensor @ driven.T,
        a[:, :n] @ error + read @ estimate,
        np.vecdot(read @ sensor, read),
    )
