"""A closed loop and a count of violations that share no code with the studies."""

import numpy as np
from scipy.stats import binom

# The problems here move by about 1, so more than this is no solver's tolerance.
CLEAR = 1e-6


def run(problem, controller, trials, seed):
    """The states and inputs of a linear problem's trials."""
    model, rng = problem.model, np.random.default_rng(seed)

    def normal(cov):
        return rng.multivariate_normal(np.zeros(len(cov)), cov, trials, method="eigh")

    states, inputs = [problem.initial_mean + normal(problem.initial_cov)], []
    unknown = model.disturbance and normal(model.disturbance.cov)
    for k in range(model.horizon):
        x = states[-1]
        measured = x if model.C is None else x @ model.C[k].T + normal(model.V[k])
        inputs.append(controller.step(k, measured))
        acting = inputs[k - model.delay] if k >= model.delay else _before(problem)
        x = x @ model.A[k].T + acting @ model.B[k].T + model.c[k]
        if d := model.disturbance:
            x, unknown = x + (d.mean[k] + unknown) @ d.E[k].T, d.decay * unknown + normal(d.W)
        states.append(x + rng.standard_normal((trials, model.n_noises)) @ model.D[k].T)
    return np.stack(states, axis=1), np.stack(inputs, axis=1)


def excesses(problem, states, inputs):
    """By how much each trial passes each limit, `(trials, p)`, in the order of `halfspaces`."""
    found = {}
    for entry in problem.constraints:
        names, signal = _signal(problem, entry.on, states, inputs)
        steps = list(entry.steps or range(signal.shape[1]))
        signal = signal[:, steps]
        if entry.radius is not None:
            offsets = signal[..., [names.index(name) for name in entry.of]] - entry.center
            excess = np.linalg.norm(offsets, axis=2, keepdims=True) - entry.radius
        elif entry.total:
            excess, steps = (signal @ entry.a.T).sum(axis=1, keepdims=True) - entry.b, [max(steps)]
        else:
            excess = signal @ entry.a.T - entry.b
        for i, row in np.ndindex(excess.shape[1:]):
            found[entry.name, row, steps[i]] = excess[:, i, row]
    for obstacle in problem.obstacles:
        for k in range(obstacle.between_steps, problem.horizon + 1):
            ends = states[:, k - obstacle.between_steps, :2], states[:, k, :2]
            found[obstacle.name, 0, k] = _depth(obstacle, *ends)
    rows = problem.halfspaces
    return np.column_stack([found[key] for key in zip(rows.name, rows.row, rows.step, strict=True)])


def allowed(problem):
    """Each row's risk, and those of the hard rows that can act before it is decided."""
    rows, limits = problem.halfspaces, []
    for j, k in enumerate(rows.step):
        last = k if rows.on[j] != "state" else k - problem.model.delay - 1
        others = rows.hard & (rows.step <= last) & (np.arange(len(rows)) != j)
        never = rows.hard[j] and rows.on[j] == "input"
        limits.append(0 if never else min(1, rows.risk[j] + rows.risk[others].sum()))
    return np.array(limits)


def too_often(counts, trials, risks, chance):
    """Which counts a rate within its risk would reach with less than this `chance`."""
    return binom.sf(counts - 1, trials, risks) < chance


def _before(problem):
    none = np.zeros(problem.model.n_inputs)
    return none if problem.initial_input is None else problem.initial_input


def _signal(problem, on, states, inputs):
    model = problem.model

    def late(steps):
        before = np.broadcast_to(_before(problem), inputs.shape)[:, :steps]
        return np.concatenate([before, inputs], axis=1)[:, : model.horizon]

    if on == "state":
        return model.state_names, states
    if on != "output":
        return model.input_names, inputs if on == "input" else inputs - late(1)
    C, D, names = model.outputs
    outputs = np.einsum("kij,tkj->tki", C, states[:, : len(C)])
    return names, outputs + (0 if D is None else np.einsum("kij,tkj->tki", D, late(model.delay)))


def _depth(obstacle, start, end):
    """The greatest depth on the way, by ternary search: depth in a convex shape is concave."""

    def depth(share):
        point = start + share[:, None] * (end - start)
        if obstacle.radius is not None:
            return obstacle.radius - np.linalg.norm(point - obstacle.center, axis=1)
        return np.minimum(point - obstacle.lower, obstacle.upper - point).min(axis=1)

    low, high = np.zeros(len(start)), np.ones(len(start))
    for _ in range(60):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rising = depth(left) < depth(right)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return depth(low)
