"""The bundled problems, variations on them, and a short way to run a controller."""

import dataclasses
import functools
from pathlib import Path

import numpy as np

from experiments import load_scenario
from experiments.simulation.loop import simulate
from experiments.simulation.noise import draw_for
from plants import as_plant
from smpc import Model
from smpc.lowering.lowered import lower

# From a separate CVXPY program, on which Clarabel and SCS agree to 1e-8.
OPTIMAL_COSTS = {
    "double-integrator": 24.1575413,
    "vehicle": 102704.009,
    "rendezvous": 6494721.95,
    "converter": 1123.47546,
    "dubins": 1894.57698,
}


@functools.cache
def bundled(name):
    return load_scenario(name).problem


@functools.cache
def case(name):
    return load_scenario(Path(__file__).with_name("cases") / f"{name}.json").problem


def with_constraints(problem, **changes):
    return problem.replace(
        constraints=[dataclasses.replace(c, **changes) for c in problem.constraints]
    )


def with_horizon(problem, horizon):
    """A time-invariant problem over another number of steps."""
    return problem.replace(model=problem.model.replace(horizon=horizon))


def in_units(problem, factors):
    """The same problem in the state diag(factors) x."""
    s, model = np.asarray(factors, float), problem.model
    outer = np.outer(s, s)
    return problem.replace(
        model=Model(
            model.A * s[:, None] / s,
            model.B * s[:, None],
            model.D * s[:, None],
            c=model.c * s,
            horizon=model.horizon,
        ),
        initial_mean=problem.initial_mean * s,
        initial_cov=problem.initial_cov * outer,
        Q=problem.Q / outer,
        QN=problem.QN / outer,
        reference=problem.reference * s,
        terminal_mean=None if problem.terminal_mean is None else problem.terminal_mean * s,
        terminal_cov=None if problem.terminal_cov is None else problem.terminal_cov * outer,
        constraints=[
            dataclasses.replace(c, a=c.a / s) if c.on == "state" else c for c in problem.constraints
        ],
    )


def closed_loop(problem, controller, trials, seed=0, plant=None):
    """The states and inputs of `trials`, a number or a range."""
    trials = range(trials) if isinstance(trials, int) else trials
    plant = plant or as_plant(problem.model, problem.model)
    noise, _ = draw_for(plant, seed, trials, problem.model)
    return simulate(problem, plant, controller, noise, name="tested")[:2]


def rates(problem, states, inputs):
    return problem.halfspaces.violated(states, inputs).mean(axis=0)


def within_bounds(problem, states, inputs):
    """Whether no rate is more than four standard errors above its risk."""
    risk = problem.halfspaces.bound
    error = np.sqrt(risk * (1 - risk) / len(states))
    return bool((rates(problem, states, inputs) <= risk + 4 * error + 1 / len(states)).all())


def standard_form(problem):
    lowered = lower(problem)
    return lowered.program, lowered.instance
