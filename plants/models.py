"""The nonlinear models that a scenario file may name."""

from collections.abc import Callable, Mapping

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


def cart_pole(t: float, x: Array, u: Array) -> Array:
    """Kelly's (2017) cart of 1 kg, with 0.3 kg on a pole of 0.5 m. It hangs at an angle of zero."""
    _, angle, speed, rate = x.T
    sin, cos = np.sin(angle), np.cos(angle)
    push, mass = u.T[0] + 0.15 * rate**2 * sin, 1 + 0.3 * sin**2
    along, around = push + 0.3 * 9.81 * sin * cos, push * cos + 1.3 * 9.81 * sin
    return np.stack([speed, rate, along / mass, -around / (0.5 * mass)], axis=-1)


def stirred_reactor(t: float, x: Array, u: Array, p: Mapping[str, Array]) -> Array:
    """Van de Vusse's reactions in a cooled vessel, in hours, with the numbers of do-mpc's example.

    `alpha` scales the side reaction's activation energy, and `beta` the main reaction's rate.
    """
    (a, b, vessel, jacket), (flow, cooling) = x.T, u.T
    kelvin, exchanged = vessel + 273.15, 866.88 * (jacket - vessel)
    decay = 1.287e12 * np.exp(-9758.3 / kelvin)
    main, side = p["beta"] * decay * a, 9.043e9 * np.exp(-8560 * p["alpha"] / kelvin) * a**2
    warming = (11 * decay * b + 41.85 * side - 4.2 * main + exchanged / 10.01) / (0.9342 * 3.01)
    of_mixture = flow * (5.1 - a) - main - side, main - (flow + decay) * b
    return np.stack([*of_mixture, flow * (130 - vessel) + warming, (cooling - exchanged) / 10], -1)


def lander(t: float, x: Array, u: Array, p: Mapping[str, Array]) -> Array:
    """A rocket in a vertical plane on Mars. Its inputs are thrust in kN, and its last state is Δv.

    `mass` is that at the start, in kg, and `thrust` the share of the command that the engine gives.
    """
    mass = p["mass"] * np.exp(-x.T[4] / 2200)
    side, up = 1000 * p["thrust"] * u.T / mass
    return np.stack([*x.T[2:4], side, up - 3.71, np.hypot(side, up)], axis=-1)


def heliocentric(t: float, x: Array, u: Array) -> Array:
    """A craft under the Sun's gravity, in km and s. Its inputs are accelerations in mm/s²."""
    place = x[..., :3]
    pull = 1.32712440018e11 / (place**2).sum(axis=-1, keepdims=True) ** 1.5
    return np.concatenate([x[..., 3:], u / 1e6 - pull * place], axis=-1)


# A file gives these their names, their sampling period and their noise.
ODES: dict[str, Callable[..., Array]] = {
    "cart-pole": cart_pole,
    "stirred-reactor": stirred_reactor,
    "lander": lander,
    "heliocentric": heliocentric,
}
MODELS: dict[str, Callable[[int], NonlinearModel]] = {"drag": drag, "unicycle": unicycle}
