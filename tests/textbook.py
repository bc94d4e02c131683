"""Classic optimal-control problems with almost no noise and no guess.

The costs are IPOPT's local optima from ten starts, without noise and with a true ball.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import cos, exp, inf, pi, sin, sqrt, tan
from scipy.integrate import solve_ivp

from plants.models import cart_pole
from smpc import ChanceConstraint, NonlinearModel, Obstacle, Problem


class Classic(NamedTuple):
    rates: Any  # of the states and then the inputs, each as its own argument
    dt: float
    horizon: int
    start: list
    optima: list
    limits: dict  # a lower and an upper side by kind of signal, or the radius of the inputs' ball
    cost: dict

    def ode(self, t, x, u):
        return np.stack(np.broadcast_arrays(*self.rates(*x.T, *u.T)), axis=-1)

    def problem(self, D=None, **changes):
        sizes = {"n_states": len(self.start), "n_inputs": len(self.cost["R"])}
        D = 1e-7 / sqrt(self.dt) if D is None else D
        model = NonlinearModel.from_continuous(
            self.ode, dt=self.dt, horizon=self.horizon, D=D, **sizes
        )
        constraints = [
            ChanceConstraint(on, on="input", radius=sides, risk=0.01)
            if on == "ball"
            else ChanceConstraint(on, on=on, lower=sides[0], upper=sides[1], risk=0.01)
            for on, sides in self.limits.items()
        ]
        return Problem(
            model, initial_mean=self.start, constraints=constraints, **self.cost | changes
        )

    def excess(self, plan):
        """How much more `plan` costs than the nearest optimum. It is negative below them all."""
        shares = plan.cost / np.array(self.optima) - 1
        return shares.max() if shares.max() < 0 else np.abs(shares).min()

    def error(self, plan):
        """The most that a step differs from SciPy's integration, as a share of the range."""

        def following(x, u):
            run = solve_ivp(self.ode, (0, self.dt), x, "LSODA", args=(u,), rtol=1e-10, atol=1e-12)
            return run.y[:, -1]

        true = np.array(list(map(following, plan.means, plan.feedforward)))
        return (np.abs(true - plan.means[1:]) / (np.ptp(plan.means, axis=0) + 1e-3)).max()


def _pole(*values):
    return cart_pole(0, np.transpose(values[:4]), np.transpose(values[4:])).T


def _flyer(x, y, heading, vx, vy, spin, ahead, aside, torque):
    turning = torque / 0.1083
    along, across = ahead + (spin**2 + turning) / 20, aside + (spin**2 - turning) / 20
    push = (along + 1j * across) * exp(1j * heading) / 14.4
    return vx, vy, spin, push.real, push.imag, turning


def _body(q0, q1, q2, q3, a, b, c, *torque):
    turn = (
        -q1 * a - q2 * b - q3 * c,
        q0 * a + q2 * c - q3 * b,
        q0 * b + q3 * a - q1 * c,
        q0 * c + q1 * b - q2 * a,
    )
    spin = torque[0] - b * c, torque[1] / 2 + a * c, (torque[2] - a * b) / 3
    return *np.divide(turn, 2), *spin


def _sun(*values):
    place, speed, thrust = np.split(np.array(values), 3)
    return *speed, *(thrust / 1e6 - 132712440018.0 * place / (place**2).sum(axis=0) ** 1.5)


def _van_de_vusse(a, b, vessel, jacket, flow, cooling):
    kelvin = vessel + 273.15
    first, side = 1.287e12 * exp(-9758.3 / kelvin), 9.043e9 * exp(-8560 / kelvin) * a**2
    warming = (first * (11 * b - 4.2 * a) + 41.85 * side) / 2.811942
    return (
        flow * (5.1 - a) - first * a - side,
        first * (a - b) - flow * b,
        flow * (130 - vessel) + warming - 30.829 * (vessel - jacket),
        cooling / 10 + 86.688 * (vessel - jacket),
    )


def _rotors(x, z, tilt, vx, vz, spin, left, right):
    lift = 2 * (left + right)
    return vx, vz, spin, -lift * sin(tilt), lift * cos(tilt) - 9.81, 25 * (right - left)


def _within(*sides):
    return [-side for side in sides], list(sides)


CLASSICS = {
    "van_der_pol": Classic(
        lambda a, b, u: (a - a * b**2 - b + u, a),
        *(0.5, 20, [0, 1], [7.96206]),
        {"input": _within(1), "state": ([-0.25, -inf], [inf, inf])},
        {"Q": 1, "R": [1]},
    ),
    "swing_up": Classic(
        _pole,
        *(0.05, 40, [0] * 4, [1186.22]),
        {"input": _within(20), "state": _within(2, inf, inf, inf)},
        {"R": [1], "terminal_mean": [1, pi, 0, 0]},
    ),
    "flyer": Classic(
        _flyer,
        *(1.025, 40, [0.4, -0.3, 0.01, 0, 0, 0], [0.0345405]),
        {"input": _within(0.288, 0.288, 0.0189)},
        {"R": [1] * 3, "terminal_mean": [-0.3, 0.4, 0.01, 0, 0, 0]},
    ),
    "parking": Classic(
        lambda x, y, h, v, push, steer: (v * cos(h), v * sin(h), v * tan(steer) / 2.7, push),
        *(0.4, 30, [0] * 4, [12.735, 18.3531, 18.3602]),
        {"input": _within(1.5, 0.6)},
        {"R": [1, 1], "terminal_mean": [0, 2.5, 0, 0]},
    ),
    "sideways": Classic(
        lambda x, y, h, v, turn: (v * cos(h), v * sin(h), turn),
        *(0.2, 25, [0] * 3, [27.6214]),
        {"input": _within(1, 1.5)},
        {"Q": [1, 5, 0.1], "R": [0.5, 0.05], "reference": [0, 1, 0]},
    ),
    "slew": Classic(
        _body,
        *(0.5, 20, [1, 0, 0, 0, 0, 0, 0], [0.393818]),
        {"input": _within(0.5, 0.5, 0.5)},
        {"R": [1] * 3, "terminal_mean": [0.5, 0.5, 0.5, 0.5, 0, 0, 0]},
    ),
    "mars": Classic(
        _sun,
        *(348.795 * 86400 / 40, 40),
        [-140699693, -51614428, 980, 9.774596, -28.07828, 4.337725e-4],
        *([7.4631], {"ball": 0.5}),
        {
            "R": [1] * 3,
            "terminal_mean": [-172682023, 176959469, 7948912, -16.427384, -14.860506, 9.21486e-2],
        },
    ),
    "motor": Classic(
        lambda a, w, amps, volts: (w, 10 * (amps - sin(a)) - 2 * w, 1000 * (volts - amps - w / 2)),
        *(0.05, 20, [0] * 3, [37.9474]),
        {"input": _within(12)},
        {"Q": [10, 0, 0], "R": [0.1], "reference": [1, 0, 0]},
    ),
    "reactor": Classic(
        _van_de_vusse,
        *(0.05, 20, [0.8, 0.5, 134.14, 130], [0.338055]),
        {"input": ([5, -8500], [100, 0]), "state": ([0.1, 0.1, 50, 50], [2, 2, 140, 140])},
        {"Q": [0, 1, 0, 0], "R": [1e-5, 1e-9], "reference": [0, 0.9, 0, 0]},
    ),
    "tanks": Classic(
        lambda a, b, pump: ((2 * pump - sqrt(a)) / 25, (sqrt(a) - sqrt(b)) / 25),
        *(4, 25, [0.5, 0.5], [0.164684]),
        {"input": ([0], [1]), "state": ([0.01, 0.01], [1, 1])},
        {"Q": [0, 1], "R": [0.01], "reference": [0, 0.3]},
    ),
    "flip": Classic(
        _rotors,
        *(0.05, 40, [0] * 6, [617.006, 617.149]),
        {"input": ([0, 0], [6, 6])},
        {"R": [1, 1], "terminal_mean": [1, 0, 2 * pi, 0, 0, 0]},
    ),
}


def flight(count, seed=0, horizon=30):
    """A mass with drag, through `count` boxes and spheres in three dimensions."""

    def ode(t, x, u):
        speed = np.linalg.norm(x[..., 3:], axis=-1, keepdims=True)
        return np.concatenate([x[..., 3:], u - 0.05 * speed * x[..., 3:]], axis=-1)

    rng, obstacles = np.random.default_rng(seed), []
    for i in range(count):
        centre, size = rng.uniform([2, -1.5, -1.5], [10, 1.5, 1.5]), rng.uniform(0.4, 0.9, 3)
        box = {"lower": centre - size, "upper": centre + size}
        shape = box if i % 3 else {"center": centre, "radius": size[0]}
        obstacles.append(Obstacle(f"o{i}", of=[0, 1, 2], risk=0.001, **shape))
    model = NonlinearModel.from_continuous(
        ode, dt=12 / horizon, n_states=6, n_inputs=3, horizon=horizon, D=[0, 0, 0, 0.02, 0.02, 0.02]
    )
    ends = {"initial_mean": np.zeros(6), "terminal_mean": [12, 0, 0, 0, 0, 0]}
    return Problem(model, R=1, spread={"Q": 1}, obstacles=obstacles, **ends)
