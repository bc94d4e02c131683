"""A Kalman filter for each trial of a nonlinear model.

It is the extended filter with divided differences for slopes (Nørgaard, Poulsen and Ravn, 2000).
They are taken √3 σ to either side, so they also give the bias and the variance that curvature adds.
On a linear model it is the linear filter.
"""

from collections.abc import Callable

import numpy as np

from smpc.linalg import Array, apply, pseudo_inverse, root, square, transpose
from smpc.lowering.lowered import Lowered
from smpc.models.differences import guarded
from smpc.models.nonlinear import NonlinearModel
from smpc.units import ROUNDING

REACH = np.sqrt(3)


class OwnFilter:
    """An `Observer` whose gains depend on where each trial has been.

    Attributes
    ----------
    covariances : (trials, long state, long state)
        Of the errors of the last estimates.
    """

    def __init__(self, lowered: Lowered) -> None:
        model, self._long = lowered.problem.model, lowered.long
        assert isinstance(model, NonlinearModel)
        self._model, self._n = model, model.n_states
        self._estimates = self._long.initial_mean[None]
        self.covariances = self._long.initial_cov[None]

    @np.errstate(all="ignore")
    def correct(self, k: int, measurements: Array) -> Array:
        """The estimates `(trials, long state)` at step `k`, from a batch of `measurements`."""
        model, n, k = self._model, self._n, min(k, self._model.horizon - 1)
        if k == 0:
            self._estimates = np.tile(self._long.initial_mean, (len(measurements), 1))
            self.covariances = np.tile(self._long.initial_cov, (len(measurements), 1, 1))
        lost, (estimates, roots) = ~np.isfinite(measurements.sum(axis=1)), self._spread()
        expected, slopes, bends = _differences(lambda z: model.sense(k, z[:, :n]), estimates, roots)
        noise = square(bends) + (0 if model.V is None else model.V[k])
        noise += np.eye(expected.shape[1]) * (ROUNDING * expected[:, None]) ** 2
        innovations = np.nan_to_num(square(slopes) + noise, posinf=0, neginf=0)
        gains = roots @ transpose(slopes) @ pseudo_inverse(innovations)
        self._estimates = self._estimates + apply(gains, measurements - expected)
        # Joseph's form stays semidefinite when the sensor is nearly perfect.
        self.covariances = square(roots - gains @ slopes) + gains @ noise @ transpose(gains)
        if model.V is None:
            self._estimates[:, :n] = measurements
            self.covariances[:, :n] = self.covariances[:, :, :n] = 0
        self._estimates[lost] = np.nan
        return self._estimates

    @np.errstate(all="ignore")
    def predict(self, k: int, inputs: Array, push: Array | None = None) -> None:
        """Note the `inputs` of step `k`, and what a new forecast adds to the next state."""
        model, linear, n = self._model, self._long.model, self._n
        now, k, size, d = k, min(k, model.horizon - 1), linear.n_states, model.n_noises
        (estimates, roots), m = self._spread(n if model.V is None else 0), model.n_inputs
        sound = np.isfinite(self._estimates.sum(axis=1) + inputs.sum(axis=1))
        # A point is [long state; u; w]. Only the first and the last are spread.
        inputs, count = np.where(sound[:, None], inputs, model.guess[0]), roots.shape[2]
        centres = np.hstack([estimates, inputs, np.zeros((len(inputs), d))])
        spreads = np.zeros((*centres.shape, count + d))
        spreads[:, :size, :count], spreads[:, size + m :, count:] = roots, np.eye(d)
        step = guarded("model", model._step, finite=False)
        of_hidden = np.hstack([linear.A[k, n:], linear.B[k, n:]])

        def following(points: Array) -> Array:
            own, hidden = points[:, self._long.arguments], apply(of_hidden, points[:, : size + m])
            return np.hstack([step(now, own[:, :n], own[:, n:], points[:, size + m :]), hidden])

        self._estimates, slopes, bends = _differences(following, centres, spreads)
        self._estimates[:, :n] += 0 if push is None else push
        self._estimates[~sound] = np.nan
        self.covariances = square(slopes) + square(bends)
        self.covariances[:, n:, n:] += square(linear.D[k, n:])

    def _spread(self, known: int = 0) -> tuple[Array, Array]:
        """The estimates, and roots that leave out the first `known` states.

        A lost trial stands at the start, so that no code meets a NaN.
        """
        sound = np.isfinite(self._estimates.sum(axis=1) + self.covariances.sum(axis=(1, 2)))
        self._estimates[~sound] = np.nan
        roots = root(np.where(sound[:, None, None], self.covariances[:, known:, known:], 0))
        roots = np.pad(roots, [(0, 0), (known, 0), (0, 0)])
        return np.where(sound[:, None], self._estimates, self._long.initial_mean), roots


def _differences(
    function: Callable[[Array], Array], centres: Array, roots: Array
) -> tuple[Array, Array, Array]:
    """The mean of `function` under each trial's law, and roots of its linear and its other part."""
    moves = REACH * transpose(roots)
    points = centres[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)
    values = function(points.reshape(-1, centres.shape[1])).reshape(*points.shape[:2], -1)
    above, below = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
    # Beyond the edge of the model's domain, one side must do.
    above, below = (np.where(np.isfinite(a), a, -b) for a, b in ((above, below), (below, above)))
    above, below = np.nan_to_num([above, below], posinf=0, neginf=0)
    bends = (above + below) / (2 * REACH**2)
    slopes = (above - below) / (2 * REACH)
    return values[:, 0] + bends.sum(axis=1), transpose(slopes), np.sqrt(2) * transpose(bends)
