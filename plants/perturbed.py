"""Any plant, under other noise or behind a saturating actuator."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plants.custom import adapt
from plants.noise import noise_law
from smpc import InputError
from smpc.arguments import checks
from smpc.linalg import Array


class PerturbedPlant:
    """Changes the noise and the inputs on their way into `plant`.

    Parameters
    ----------
    plant : Model, plant or step function
    noise : "gaussian", "laplace", "student-t", "uniform" or "resampled"
        The law of w. Each has zero mean and unit covariance, so only the shape changes.
    dof : float
        For "student-t": the degrees of freedom, above 2.
    samples : (count,) or (count, d)
        For "resampled": the data, which is centred and whitened.
    noise_scale : float
        Multiplies w, and so its standard deviation.
    input_lower, input_upper : number or (m,)
        Where the actuator saturates. Costs and input constraints see the commanded input.
    disturbance : (rows, e), optional
        A record of the unknown part of the model's disturbance, in its own units. In a study each
        trial replays consecutive rows, from a start that its seed draws.

    Examples
    --------
    >>> from plants import PerturbedPlant
    >>> from smpc import Model
    >>> model = Model(A=[[1, 1], [0, 1]], B=[0.5, 1], D=0.01, horizon=10)
    >>> plant = PerturbedPlant(model, noise="student-t", dof=4, input_upper=2)
    """

    record: Any = None

    def __init__(
        self,
        plant: Any,
        *,
        noise: str = "gaussian",
        dof: float | None = None,
        samples: ArrayLike | None = None,
        noise_scale: float = 1.0,
        input_lower: ArrayLike = -np.inf,
        input_upper: ArrayLike = np.inf,
        disturbance: Any = None,
    ) -> None:
        self.plant = adapt(plant)
        if disturbance is not None:
            self.record = disturbance
        self.law = noise_law(noise, dof, samples)
        self.noise_scale = checks.positive("noise_scale", noise_scale, zero=True)
        lower, upper = checks.interval("input_", input_lower, input_upper)
        if lower.size not in lower.shape:
            raise InputError("input_upper", "must be one number, or one per input")
        self.input_lower, self.input_upper = lower.ravel(), upper.ravel()
        if hasattr(self.plant, "n_noises"):
            self.n_noises = self.plant.n_noises

    def step(self, k: int, states: Array, inputs: Array, noise: Array, *drawn: Any) -> Array:
        noise = self.noise_scale * (self.law(noise) if self.law else noise)
        return self.plant.step(
            k, states, inputs.clip(self.input_lower, self.input_upper), noise, *drawn
        )
