"""Seeded random LTV problems for the tests and the benchmark.

Limits are set around the moments of a random policy that is far from optimal, so they bite.
About one problem in five has a limit pulled inside those moments, and may be infeasible.
"""

import numpy as np

from smpc import ChanceConstraint, InfeasibleError, Model, Problem, solve
from smpc.problem.tightening import margin
from tests.problems import with_constraints


def random_problem(seed, max_states=5, max_horizon=16):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, max_states + 1))
    m = int(rng.integers(1, min(n, 3) + 1))
    N = int(rng.integers(n + 1, max_horizon + 1))

    def factor(size, scale):
        """Full rank half of the time, otherwise of any lower rank, zero included."""
        rank = size if rng.random() < 0.5 else rng.integers(0, size)
        return scale * rng.normal(size=(size, size)) * (np.arange(size) < rank) / np.sqrt(size)

    def gram(size, scale):
        F = factor(size, scale)
        return F @ F.T

    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.6, 1.3) / np.abs(np.linalg.eigvals(A)).max()
    model = Model(
        A + 0.05 * rng.normal(size=(N, n, n)),
        rng.normal(size=(n, m)) + 0.1 * rng.normal(size=(N, n, m)),
        factor(n, 10 ** rng.uniform(-2, -0.5)),
        c=0.1 * rng.normal(size=(N, n)),
        horizon=N,
    )
    problem = Problem(
        model,
        initial_mean=2 * rng.normal(size=n),
        initial_cov=gram(n, 10 ** rng.uniform(-1.5, 0)),
        Q=gram(n, 10 ** rng.uniform(-1, 1)),
        QN=gram(n, 1),
        R=gram(m, 1) + 10 ** rng.uniform(-1, 1) * np.eye(m),
        reference=rng.normal(size=n),
    )
    states, inputs = _moments_of_a_random_policy(problem, rng)
    squeeze = rng.random() < 0.2

    def constraint(name, on, a, means, covariances):
        risk = 10 ** rng.uniform(-4, -0.7)
        z = margin(np.array([risk]), np.array(["gaussian"]))
        sigma = np.sqrt(np.einsum("ri,kij,rj->kr", a, covariances, a).clip(0))
        room = rng.uniform(-0.3 if squeeze else 0.001, 0.3, size=sigma.shape) * (sigma + 0.1)
        b = means @ a.T + z * sigma + room
        return ChanceConstraint(
            name, a, b if rng.random() < 0.5 else b.max(axis=0), risk=risk, on=on
        )

    constraints = []
    if rng.random() < 0.85:
        constraints.append(
            constraint("x", "state", rng.normal(size=(rng.integers(1, 4), n)), *states)
        )
    if rng.random() < 0.6:
        a = np.eye(m) if rng.random() < 0.5 else rng.normal(size=(1, m))
        constraints.append(constraint("u", "input", np.vstack([a, -a]), *inputs))
    bound = rng.uniform(0.5 if squeeze else 1.01, 1.5) * (states[1][-1] + 1e-4 * np.eye(n))
    return problem.replace(
        constraints=constraints,
        terminal_mean=states[0][-1] if rng.random() < 0.6 else None,
        terminal_cov=bound if rng.random() < 0.6 else None,
    )


def _moments_of_a_random_policy(problem, rng):
    model = problem.model
    _, n, m = model.B.shape
    P, R, gains = np.eye(n), 10 ** rng.uniform(-1.5, 1) * np.eye(m), []
    for A, B in zip(model.A[::-1], model.B[::-1], strict=True):
        gains.insert(0, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
        P = np.eye(n) + A.T @ P @ (A + B @ gains[0])
    means, covariances, inputs = [problem.initial_mean], [problem.initial_cov], []
    for A, B, c, D, K in zip(model.A, model.B, model.c, model.D, gains, strict=True):
        inputs.append(K @ means[-1] + 0.3 * rng.normal(size=m))
        means.append(A @ means[-1] + B @ inputs[-1] + c)
        covariances.append((A + B @ K) @ covariances[-1] @ (A + B @ K).T + D @ D.T)
    input_covariances = [K @ cov @ K.T for K, cov in zip(gains, covariances, strict=False)]
    return (np.array(means), np.array(covariances)), (np.array(inputs), np.array(input_covariances))


def runaway(horizon, growth=1.3, start=5, noise=0):
    """An input too weak to hold its plant. With no other limit, that is costly but feasible."""
    limit = ChanceConstraint.box("input", lower=-1, upper=1, risk=0.01, on="input")
    model = Model(growth, 1, noise, horizon=horizon)
    return Problem(model, initial_mean=start, Q=1, R=1, constraints=[limit])


def held_by_half_spaces(horizon, stiffness=0.2, noise=0.01):
    """An upright pendulum whose state costs nothing. Errors grow by about a fifth a step."""
    model = Model([[1.05, 0.1], [stiffness, 1.05]], [0, 0.1], noise, horizon=horizon)
    box = ChanceConstraint.box("box", lower=-2, upper=[2, 2], risk=0.01)
    return Problem(model, initial_mean=[1, 0], R=1, constraints=[box])


def unstable_problem(seed, max_horizon=24):
    """One of those two kinds, in turn."""
    rng = np.random.default_rng(seed)
    horizon, noise = int(rng.integers(max_horizon // 2, max_horizon + 1)), rng.choice([0, 0.01])
    if seed % 2:
        return held_by_half_spaces(horizon, rng.uniform(0.1, 0.4), noise)
    return runaway(horizon, rng.uniform(1.1, 1.4), rng.uniform(2, 12), noise)


def optimal_cost(problem, solver):
    """Infinite for an infeasible problem."""
    try:
        return solve(problem, solver=solver).cost
    except InfeasibleError:
        return np.inf


def on_a_risky_problem(kind, seed):
    """A small problem with risks of 0.2, unconstrained if that is infeasible, and a controller."""
    problem = with_constraints(random_problem(seed, max_states=4, max_horizon=8), risk=0.2)
    try:
        return problem, kind(problem)
    except InfeasibleError:
        problem = problem.replace(constraints=[], terminal_cov=None)
        return problem, kind(problem)
