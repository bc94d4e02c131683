"""The nonlinear models that a scenario file may name."""

from collections.abc import Callable

import numpy as np

from plants.unicycle import Unicycle
from smpc import NonlinearModel
from smpc.linalg import Array


def _dragged(t: float, x: Array, u: Array) -> Array:
    velocity = x[..., 2:]
    speed = np.sqrt(velocity[..., :1] ** 2 + velocity[..., 1:] ** 2)
    return np.concatenate([velocity, u - 0.005 * speed * velocity], axis=-1)


def drag(horizon: int) -> NonlinearModel:
    """Ridderhof, Okamoto and Tsiotras's (2019) mass in a plane, with quadratic drag."""
    return NonlinearModel.from_continuous(
        _dragged,
        dt=0.6,
        n_states=4,
        n_inputs=2,
        horizon=horizon,
        D=[0, 0, 0.01, 0.01],
        substeps=1,
        batched=True,
        state_names=["x", "y", "vx", "vy"],
        input_names=["ax", "ay"],
    )


def unicycle(horizon: int) -> NonlinearModel:
    """A wheeled robot in steps of 0.25 s, with noise on its speed and its turn rate."""
    return NonlinearModel(
        Unicycle(dt=0.25, input_noise=[0.05, 0.08]).step,
        n_states=3,
        n_inputs=2,
        n_noises=2,
        horizon=horizon,
        batched=True,
        dt=0.25,
        state_names=["x", "y", "heading"],
        input_names=["speed", "turn"],
    )


MODELS: dict[str, Callable[[int], NonlinearModel]] = {"drag": drag, "unicycle": unicycle}
