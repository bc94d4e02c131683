"""A ready-made nonlinear plant."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from smpc.arguments import checks
from smpc.linalg import Array


class Unicycle:
    """A wheeled robot with state (x, y, heading) and inputs (speed, turn rate).

    Noise is added to the inputs and held over the step, during which the robot follows an arc.

    Parameters
    ----------
    dt : float
    input_noise : (2,)
        The standard deviations of the errors in speed and turn rate.
    """

    n_noises = 2

    def __init__(self, *, dt: float, input_noise: ArrayLike) -> None:
        self.dt = checks.positive("dt", dt)
        self.input_noise = checks.vector("input_noise", input_noise, 2)

    def step(self, k: int, states: Array, inputs: Array, noise: Array) -> Array:
        distance, turn = (self.dt * (inputs + self.input_noise * noise)).T
        chord, bearing = distance * np.sinc(turn / (2 * np.pi)), states[..., 2] + turn / 2
        return states + np.stack([chord * np.cos(bearing), chord * np.sin(bearing), turn], axis=-1)
