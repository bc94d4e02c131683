"""Small studies that the tests of the plots and of the report share. Each is run once."""

from functools import cache

import numpy as np

import smpc
from experiments import load_scenario, run_study

NAMES = ("_x $\\nope$", "<script>alert(1)</script>", "$u^$ & co", '_wall "$<i>$"', "_law $_$ <b>")


def run(problem, controllers=("open-loop", "solve-once"), **options):
    options = {"trials": 300, "jobs": 1, "progress": False} | options
    return run_study(problem, controllers=controllers, **options)


def integrator():
    return load_scenario("double-integrator").problem


@cache
def bundled(name):
    return run(name)


@cache
def resolving():
    return run("double-integrator", ["open-loop", "solve-once", "shrinking"], trials=100)


@cache
def scalar():
    """One state over a long run, with a different risk on each side of the input."""
    constraints = [
        smpc.ChanceConstraint("cap", [2], 3, risk=0.02),
        smpc.ChanceConstraint("drive", [[1], [-1]], [0.5, 0.4], risk=[0.01, 0.1], on="input"),
    ]
    model = smpc.Model(1.02, 1, 0.1, horizon=120, state_names=["level"], input_names=["flow"])
    settings = {"initial_mean": [0], "initial_cov": 0.01, "Q": 1, "R": 1, "reference": [2]}
    return run(smpc.Problem(model, constraints=constraints, terminal_cov=0.05, **settings))


@cache
def free():
    """No constraint and no target."""
    problem = integrator().replace(constraints=[], terminal_mean=None, terminal_cov=None, Q=1)
    return run(problem, ["solve-once"])


@cache
def diverging():
    """Users' controllers without a plan: one loses some trials, and one loses all."""

    def some(k, states):
        inputs = np.full((len(states), 1), -2.0)
        inputs[states[:, 1] > 9] = 1e30
        inputs[(states[:, 0] < -1) & (k == 0)] = np.nan
        return inputs

    def every(k, states):
        return np.full((len(states), 1), np.nan)

    return run(integrator(), {"some": some, "every": every})


@cache
def rare():
    wall = smpc.ChanceConstraint("wall", [1, 1], 20, risk=1e-6)
    problem = integrator().replace(constraints=[wall])
    return run(problem, ["solve-once"], importance=True, trials=2000, trajectories="all")


@cache
def awkward():
    """Names that HTML, mathtext or a legend could take for something else."""
    first, second, drive, wall, law = NAMES
    base = integrator()
    A, B, D = base.model.A, base.model.B, base.model.D
    model = smpc.Model(A, B, D, horizon=10, state_names=[first, second], input_names=[drive])
    model = model.replace(disturbance={"E": [0, 1], "cov": 1e-6, "names": ["$d_$"]})
    constraints = [smpc.ChanceConstraint(wall, [1, 1], 20, risk=0.01)]
    problem = base.replace(model=model, constraints=constraints, name="</title><h1>$a^$")
    return run(problem, {law: "solve-once", "bound": "open-loop"})


@cache
def cart():
    """A late cart in a wind, which starts beyond a soft limit and has a hard one and a budget."""
    model = smpc.Model(
        [[1, 0.5], [0, 1]],
        [0, 0.5],
        0.02,
        horizon=10,
        dt=0.5,
        delay=1,
        state_names=["place", "speed"],
        input_names=["push"],
        outputs={"C": [1, 0.5], "names": ["nose"]},
        disturbance={"E": [0, 1], "cov": 0.03**2, "names": ["wind"]},
    )
    constraints = [
        smpc.ChanceConstraint("wall", upper=1.2, on="output", risk=0.05, penalty=2),
        smpc.ChanceConstraint("slew", lower=-0.6, upper=0.6, on="input_rate", risk=0.02, hard=True),
        smpc.ChanceConstraint("fuel", [1], 0.5, on="input", total=True, risk=0.05),
    ]
    target = {"terminal_mean": {"place": 0.5}, "terminal_cov": 0.09, "terminal_cov_of": ["place"]}
    return smpc.Problem(
        model,
        initial_mean=[1.3, 0],
        initial_cov=1e-3,
        Q=1,
        R=0.1,
        constraints=constraints,
        **target,
    )


def among(*obstacles, n=2):
    """A point that moves from the origin to (10, 0), with nothing but obstacles in its way."""
    model = smpc.Model(np.eye(n), np.eye(n), 0.05, horizon=10, state_names=list("xyz")[:n])
    ends = {"initial_mean": np.zeros(n), "terminal_mean": 10 * np.eye(n)[0]}
    return smpc.Problem(model, initial_cov=0.01, Q=0.01, R=1, obstacles=obstacles, **ends)


@cache
def obstructed():
    """A wedge whose states are named in the other order, and a disc that crosses the way."""
    wedge = smpc.Obstacle("wedge", of=["y", "x"], vertices=[[-2, 2], [-2, 5], [0.5, 3]], risk=0.02)
    centers = [[8, 3 - 0.6 * k] for k in range(11)]
    ferry = smpc.Obstacle("_ferry $^$", center=centers, radius=0.8, risk=0.02)
    return run(among(wedge, ferry), ["open-loop", "shrinking"], trials=60)


@cache
def solids():
    ball = smpc.Obstacle("ball", center=[3, 0.2, -0.3], radius=1, risk=0.02)
    corners = [[6, -1, -1], [8, -1, -1], [7, 2, -1], [7, 0, 1.5]]
    return run(among(ball, smpc.Obstacle("tent", vertices=corners, risk=0.02), n=3), trials=60)


@cache
def signals():
    return run(cart())
