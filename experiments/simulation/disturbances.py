"""The unknown disturbance of finished trials: what the filter made of it, and what it was."""

import numpy as np

from experiments.simulation.noise import Noise
from plants.comparison import drawn_disturbance, linear_core
from smpc import NonlinearModel, Plant, Problem
from smpc.feedback.observer import observer_of
from smpc.linalg import Array, apply, root
from smpc.lowering.lowered import Lowered


@np.errstate(over="ignore", invalid="ignore")
def estimates(lowered: Lowered, noise: Noise, states: Array, inputs: Array) -> Array:
    """What the controllers' filter makes of d and the parameters, `(trials, N, unknown)`."""
    model, long = lowered.problem.model, lowered.long
    errors = 0 * states if model.V is None else apply(root(model.V), noise.sensor)
    observer, found, lost = observer_of(lowered), [], np.isnan(states[..., :1])
    if not len(states):
        return np.empty((0, model.horizon, long.disturbance.stop - long.disturbance.start))
    for k in range(model.horizon):
        measured = model.sense(k, np.where(lost[:, k], lowered.problem.initial_mean, states[:, k]))
        measured = np.where(lost[:, k], np.nan, measured + errors[:, k])
        found.append(observer.correct(k, measured)[:, long.disturbance])
        observer.predict(k, inputs[:, k])
    return np.stack(found, axis=1)


@np.errstate(over="ignore", invalid="ignore")
def truth(problem: Problem, plant: Plant, noise: Noise, states: Array, inputs: Array) -> Array:
    """The d that best explains how `plant` departs from the model, without its white noise.

    It is NaN for a user's plant, in which the two cannot be told apart. With a nonlinear model it
    is the d that was drawn.
    """
    model, true, N = problem.model, linear_core(plant), problem.horizon
    assert model.disturbance is not None
    E = model.disturbance.E[..., model.disturbance.unknown]
    drawn = drawn_disturbance(plant)
    if true is None or isinstance(model, NonlinearModel):
        if drawn and drawn.names == model.disturbance.names:
            return drawn.draw(noise.disturbance)[..., model.disturbance.unknown]
        return np.full((len(states), N, E.shape[2]), np.nan)
    acting = problem.halfspaces.signals.delayed(inputs, model.delay)
    pushes = apply(true.A[:N] - model.A, states[:, :-1]) + apply(true.B[:N] - model.B, acting)
    pushes += true.offset[:N] - model.offset
    if drawn:
        pushes += apply(drawn.E[:N], drawn.draw(noise.disturbance))
    return apply(np.linalg.pinv(E).astype(float), pushes)
