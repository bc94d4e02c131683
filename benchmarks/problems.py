"""Long and large problems."""

import numpy as np

from smpc import ChanceConstraint, Model, Problem, solve
from tests.problems import bundled


def vehicle(steps: int) -> Problem:
    """The same four seconds in finer steps, with the same noise and cost per second."""
    problem, dt, share, eye = bundled("vehicle"), 4 / steps, 20 / steps, np.eye(2)
    A, B = np.block([[eye, dt * eye], [0 * eye, eye]]), np.vstack([dt * dt * eye, dt * eye])
    model = Model(A, B, 0.01 * share**0.5, horizon=steps)
    Q, R = share * problem.Q[0], share * problem.R[0]
    return problem.replace(model=model, Q=Q, R=R, reference=None)


def five_states() -> Problem:
    """The vehicle, with a lagging side force that its second input drives."""
    problem = bundled("vehicle")
    A, B = np.pad(problem.model.A[0], (0, 1)), np.vstack([problem.model.B[0], [0, 0.1]])
    A[3:, 4] = 0.1, 0.8
    return Problem(
        Model(A, B, 0.01, horizon=20),
        initial_mean=[-10, 1, 0, 0, 0],
        initial_cov=[0.1, 0.1, 0.01, 0.01, 0.01],
        Q=[10, 10, 1, 1, 1],
        R=1000,
        terminal_mean=np.zeros(5),
        terminal_cov=[0.05, 0.05, 0.005, 0.005, 0.005],
        constraints=[
            ChanceConstraint("cone", [[0.2, -1, 0, 0, 0], [0.2, 1, 0, 0, 0]], 0.2, risk=5e-4)
        ],
    )


def pendulum() -> Problem:
    """Upright, so that errors grow by 19% a step, for 200 steps."""
    return Problem(
        Model([[1.05, 0.1], [0.2, 1.05]], [0, 0.1], 0.01, horizon=200),
        initial_mean=[1, 0],
        initial_cov=0.001,
        R=1,
        terminal_mean=[0, 0],
        terminal_cov=[0.001, 0.004],
        constraints=[
            ChanceConstraint("rate", [0, -1], 1, risk=0.01),
            ChanceConstraint.box("torque", lower=-6, upper=6, risk=0.01, on="input"),
        ],
    )


def springs() -> Problem:
    """Fifteen masses on springs, every other one driven, for 50 steps."""
    eye, dt = np.eye(15), 0.2
    springs = 2 * eye - np.eye(15, k=1) - np.eye(15, k=-1)
    A = np.block([[eye - dt * dt * springs, dt * eye], [-dt * springs, eye]])
    speeds = np.eye(30)[15:]
    return Problem(
        Model(A, np.vstack([dt * dt * eye, dt * eye])[:, ::2], 0.01, horizon=50),
        initial_mean=np.r_[np.linspace(-1, 1, 15), np.zeros(15)],
        initial_cov=0.003,
        Q=1,
        R=1,
        terminal_mean=np.zeros(30),
        terminal_cov=0.0015,
        constraints=[ChanceConstraint("speed", np.vstack([speeds, -speeds]), 0.7, risk=0.01)],
    )


def chain(masses: int, steps: int, tight: bool) -> Problem:
    """The chain of masses from Leeman et al.'s fast-SLS, with one force on each."""
    eye, n = np.eye(masses), 2 * masses
    coupling = 2 * eye - np.eye(masses, k=1) - np.eye(masses, k=-1)
    coupling[-1, -1] = 1
    A = np.block([[0 * eye, eye], [-10 * coupling, -2 * coupling]])
    sampled = Model.from_continuous(A, np.vstack([0 * eye, eye]), dt=0.1, horizon=steps)
    x, u = (6, 0.5) if tight else (4, 4)
    return Problem(
        Model(sampled.A, sampled.B, 0.1 * np.eye(n), horizon=steps),
        initial_mean=np.random.default_rng(0).uniform(-1, 1, n),
        Q=3,
        QN=3,
        R=1,
        constraints=[
            ChanceConstraint.box("x", lower=[-x] * n, upper=[x] * n, risk=0.001),
            ChanceConstraint.box(
                "u", lower=[-u] * masses, upper=[u] * masses, risk=0.001, on="input"
            ),
        ],
    )


def bounded_chain() -> Problem:
    """32 states and steps, with 30% less of the terminal covariance that feedback can remove."""
    problem, last = chain(16, 32, tight=False).replace(constraints=[]), 0.01 * np.eye(32)
    return problem.replace(terminal_cov=last + 0.7 * (solve(problem).covariances[-1] - last))


def building(days: int = 1) -> Problem:
    """A room's air, wall and floor in quarter hours, with a tariff and a comfort band by day."""
    hours = np.arange(96 * days + 1) / 4 % 24
    outside = 2 + 4 * np.sin(2 * np.pi * (hours[:-1] - 9.6) / 24)
    A = [[-1.1, 0.5, 0.5], [0.05, -0.06, 0], [0.1, 0, -0.1]]
    drive, noise = np.outer(outside, [0.1, 0.01, 0]), np.diag([0.2, 0.02, 0.02])
    tariff = np.array([0.12, 0.25, 0.4, 0.25])[np.digitize(hours[:-1], [7, 16, 20])]
    band = np.where(((hours >= 7) & (hours <= 18))[:, None], [-20, 23], [-16, 26])
    return Problem(
        Model.from_continuous(A, [1, 0, 0], noise, c=drive, dt=0.25, horizon=96 * days),
        initial_mean=[19, 17, 19],
        initial_cov=0.04,
        R=tariff[:, None, None],
        constraints=[
            ChanceConstraint("comfort", [[-1, 0, 0], [1, 0, 0]], band, risk=0.05),
            ChanceConstraint.box("heater", lower=0, upper=5, risk=0.01, on="input"),
        ],
    )
