"""The time-varying Kalman filter, whose gains and error covariances are known in advance."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, apply, pseudo_inverse, square
from smpc.models.linear import Model


class KalmanFilter(NamedTuple):
    """The estimate x̂_k = E[x_k | y_0..y_k]. Nothing is measured at step N.

    Attributes
    ----------
    C : (N, q, n)
    gains : (N, n, q)
    errors : (N+1, n, n)
        Cov(x_k − x̂_k). The error is uncorrelated with the estimate, whatever the inputs.
    updates : (N+1, n, n)
        The covariance of the correction at step k: the noise that drives the estimate.
    """

    C: Array
    gains: Array
    errors: Array
    updates: Array

    def correct(self, k: int, predictions: Array, outputs: Array) -> Array:
        """The estimates at step `k`, from their predictions and the measured outputs."""
        return predictions + apply(self.gains[k], outputs - apply(self.C[k], predictions))


def kalman_filter(model: Model, initial_cov: Array, measured: int = 0) -> KalmanFilter | None:
    """The filter for the model's sensor, or None when the state itself is measured.

    If the sensor gives the first `measured` states exactly, their estimate is the measurement,
    also where the model expects no surprise.
    """
    if model.C is None or model.V is None:
        return None
    gains, errors, updates = [], [], []
    prior = initial_cov
    for A, W, C, V in zip(model.A, square(model.D), model.C, model.V, strict=True):
        innovation = C @ prior @ C.T + V
        gain = prior @ C.T @ pseudo_inverse(innovation)
        gain[:measured] = np.eye(measured, len(C))
        remainder = np.eye(len(A)) - gain @ C
        gains.append(gain)
        updates.append(gain @ innovation @ gain.T)
        # Joseph's form stays semidefinite when the sensor is nearly perfect.
        errors.append(remainder @ prior @ remainder.T + gain @ V @ gain.T)
        prior = A @ errors[-1] @ A.T + W
    return KalmanFilter(
        model.C, np.array(gains), np.array([*errors, prior]), np.array([*updates, 0 * prior])
    )
