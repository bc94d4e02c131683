"""How each half-space's value depends on the noise, when a fixed plan drives the model."""

import numpy as np

from experiments.simulation.noise import Noise
from smpc import Plan, Problem
from smpc.estimation import kalman_filter
from smpc.linalg import Array, Indices, root


def planned_margins(problem: Problem, plan: Plan) -> Array:
    """Each half-space's distance from violation, `(p,)`, in standard deviations.

    It is infinite, of either sign, where the value has no variance.
    """
    rows, n = problem.halfspaces, problem.model.n_states
    variance = np.empty(len(rows))
    for j, (k, a) in enumerate(zip(rows.step, rows.a, strict=True)):
        cov, a = (plan.input_covariances, a[n:]) if rows.on_input[j] else (plan.covariances, a[:n])
        variance[j] = a @ cov[k] @ a
    slack = rows.b + rows.resolution - rows.values(plan.means, plan.feedforward)
    with np.errstate(divide="ignore", invalid="ignore"):
        margins = slack / np.sqrt(np.maximum(variance, 0))
    return np.where(np.isnan(margins), np.inf, margins)


def gradients(problem: Problem, plan: Plan, chosen: Indices, D: Array) -> Noise:
    """The gradient of each chosen half-space's value with respect to a trial's noise.

    `D (N, n, d)` is how the process noise enters. One pass back through the closed loop carries
    the gradients with respect to the state, and to the filter's prediction of it.
    """
    model, rows = problem.model, problem.halfspaces[chosen]
    N, n, _ = model.B.shape
    kalman = kalman_filter(model, problem.initial_cov)
    sensor_root = np.empty((N, 0, 0)) if model.V is None else root(model.V)
    process = np.empty((len(rows), N, D.shape[2]))
    sensor = np.empty((len(rows), N, sensor_root.shape[1]))
    state = rows.a[:, :n] * (rows.step == N)[:, None]
    prediction = np.zeros_like(state)
    for k in reversed(range(N)):
        now = rows.a * (rows.step == k)[:, None]
        process[:, k] = state @ D[k]
        control = now[:, n:] + (state + prediction) @ model.B[k]
        measured = estimate = control @ plan.gains[k] + prediction @ model.A[k]
        if kalman:
            sensor[:, k] = estimate @ kalman.gains[k] @ sensor_root[k]
            measured = estimate @ kalman.gains[k] @ kalman.C[k]
        state = now[:, :n] + state @ model.A[k] + measured
        prediction = estimate - measured
    return Noise(state @ root(problem.initial_cov), process, sensor)


def flatten(noise: Noise) -> Array:
    """Each trial's noise as one row."""
    return np.concatenate([part.reshape(len(part), part[:1].size) for part in noise], axis=1)
