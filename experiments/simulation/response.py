"""How each half-space's value depends on the noise, when a fixed plan drives the model."""

from typing import NamedTuple

import numpy as np

from experiments.simulation.noise import Noise
from smpc import Model, Plan
from smpc.linalg import Array, root
from smpc.lowering.lowered import Lowered
from smpc.lowering.to_plan import long_law, signal_moments
from smpc.models.disturbance import Disturbance
from smpc.models.nonlinear import unknowns_of
from smpc.problem.halfspaces import HalfSpaces


class Pushes(NamedTuple):
    """What moves a plant's next state, each as `(N, n, entries)`."""

    D: Array  # its noise
    disturbance: Disturbance | None
    E: Array  # the unknown entries of that
    F: Array  # the normal numbers of its parameters

    @classmethod
    def of(cls, model: Model) -> "Pushes":
        """Those of a linear model."""
        drawn = unknowns_of(model)
        none = model.D[..., :0]
        return cls(model.D, drawn, drawn.E[..., drawn.unknown] if drawn else none, none)


def planned_margins(lowered: Lowered, plan: Plan, rows: HalfSpaces) -> tuple[Array, Array]:
    """How far the means of `rows`, which are no balls, lie from violating: in σ, and as it is.

    The first is infinite, of either sign, where the value has no variance.
    """
    means, covariances = signal_moments(lowered, plan)
    variance = np.array([a @ covariances[k] @ a for k, a in zip(rows.step, rows.a, strict=True)])
    slack = rows.b - (rows.a * means[rows.step]).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        margins = (slack + rows.resolution) / np.sqrt(np.maximum(variance, 0))
    return np.where(np.isnan(margins), np.inf, margins), slack


def gradients(lowered: Lowered, plan: Plan, rows: HalfSpaces, plant: Pushes) -> Noise:
    """The gradient of the value of each of `rows` with respect to a trial's noise.

    One pass back through the closed loop carries the gradients with respect to the state, and to
    the filter's prediction of it.
    """
    problem = lowered.problem
    long, own, gains = lowered.long, problem.model.n_states, long_law(plan)[1]
    model, kalman, a = long.model, long.kalman, long.directions(rows)
    N, n, _ = model.B.shape
    sensor_root = np.empty((N, 0, 0)) if problem.model.V is None else root(problem.model.V)
    pushes, sensor = np.empty((len(rows), N, own)), np.empty((len(rows), N, sensor_root.shape[1]))
    state = a[:, :n] * (rows.step == N)[:, None]
    prediction = np.zeros_like(state)
    for k in reversed(range(N)):
        now = a * (rows.step == k)[:, None]
        pushes[:, k] = state[:, :own]
        control = now[:, n:] + (state + prediction) @ model.B[k]
        measured = estimate = control @ gains[k] + prediction @ model.A[k]
        if kalman:
            measured = estimate @ kalman.gains[k] @ kalman.C[k]
        if kalman and sensor.shape[2]:
            sensor[:, k] = estimate @ kalman.gains[k] @ sensor_root[k]
        state = now[:, :n] + state @ model.A[k] + measured
        prediction = estimate - measured
    process, drawn, constants = (
        np.einsum("jki,kid->jkd", pushes, M) for M in (plant.D, plant.E, plant.F)
    )
    drawn = _through(plant.disturbance, drawn) if plant.disturbance else drawn
    return Noise(
        state[:, :own] @ root(problem.initial_cov), process, sensor, drawn, constants.sum(axis=1)
    )


def _through(disturbance: Disturbance, slopes: Array) -> Array:
    """From gradients in the disturbance at each step, those in its noise."""
    unknown, N, (first, later) = disturbance.unknown, slopes.shape[1], disturbance.roots()
    for k in reversed(range(N - 1)):
        slopes[:, k] += disturbance.decay[unknown] * slopes[:, k + 1]
    return np.concatenate([slopes[:, :1] @ first, slopes[:, 1:] @ later], axis=1)


def flatten(noise: Noise) -> Array:
    """Each trial's noise as one row."""
    return np.concatenate([part.reshape(len(part), part[:1].size) for part in noise], axis=1)
