"""The unknown disturbance of finished trials: what the filter made of it, and what it was."""

import numpy as np

from experiments.simulation.noise import Noise
from plants.comparison import drawn_disturbance, linear_core
from smpc import Plant, Problem
from smpc.feedback.observer import Observer
from smpc.linalg import Array, apply, root
from smpc.lowering.lowered import Lowered


@np.errstate(over="ignore", invalid="ignore")
def estimates(lowered: Lowered, noise: Noise, states: Array, inputs: Array) -> Array:
    """d as the bundled controllers' filter estimates it at each step, `(trials, N, unknown)`."""
    model, long = lowered.problem.model, lowered.long
    measured = states[:, :-1]
    if model.C is not None and model.V is not None:
        measured = apply(model.C, measured) + apply(root(model.V), noise.sensor)
    observer, found = Observer(long), []
    for k in range(model.horizon):
        found.append(observer.correct(k, measured[:, k])[:, long.disturbance])
        observer.predict(k, inputs[:, k])
    return np.stack(found, axis=1)


@np.errstate(over="ignore", invalid="ignore")
def truth(problem: Problem, plant: Plant, noise: Noise, states: Array, inputs: Array) -> Array:
    """The d that best explains how `plant` departs from the model, without its white noise.

    It is NaN for a user's plant, in which the two cannot be told apart.
    """
    model, true, N = problem.model, linear_core(plant), problem.horizon
    assert model.disturbance is not None
    E = model.disturbance.E[..., model.disturbance.unknown]
    if true is None:
        return np.full((len(states), N, E.shape[2]), np.nan)
    acting = problem.halfspaces.signals.delayed(inputs, model.delay)
    pushes = apply(true.A[:N] - model.A, states[:, :-1]) + apply(true.B[:N] - model.B, acting)
    pushes += true.offset[:N] - model.offset
    if drawn := drawn_disturbance(plant):
        pushes += apply(drawn.E[:N], drawn.draw(noise.disturbance))
    return apply(np.linalg.pinv(E).astype(float), pushes)
