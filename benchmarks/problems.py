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


def house(steps: int = 672) -> Problem:
    """Bacher and Madsen's house in quarter hours, with made-up weather and prices."""
    hours = np.arange(steps + 1) / 4
    day, phase = hours % 24, 2 * np.pi * hours / 24
    A = [[-85.82, 12.01, 73.81], [0.3358, -0.4046, 0], [7.7045, 0, -7.7045]]
    weather = np.column_stack([2 + 4 * np.sin(phase - 2.4), 0.2 * (-np.cos(phase)).clip(0)])
    unknown = {"decay": [0.98, 0.9], "W": [0.058, 0], "cov": [1.44, 0]}
    disturbance = {"E": [[0, 61.96], [0.0688, 1.166], [0, 0]], "mean": weather[:-1], **unknown}
    options = {"W": [0.05, 0.005, 0.005], "disturbance": disturbance, "horizon": steps}
    warm = np.where((day >= 6) & (day < 22), 20, 17)
    return Problem(
        Model.from_continuous(A, [0, 0, 1.125], dt=0.25, **options),
        initial_mean=[20, 17, 20.5],
        initial_cov=0.01,
        R=1e-4,
        input_price=0.25 + 0.08 * np.sin(2 * phase[:-1] - 2.1),
        constraints=[
            ChanceConstraint("comfort", lower={"x0": warm}, upper={"x0": 24}, risk=0.05),
            ChanceConstraint("heater", on="input", lower=0, upper=8, risk=0.01, hard=True),
        ],
    )


def rocket() -> Problem:
    """TinyMPC's landing, with more noise than any plan can keep inside its cones."""
    eye, dt = np.eye(3), 0.05
    A, push = np.block([[eye, dt * eye], [0 * eye, eye]]), np.vstack([dt * dt / 2 * eye, dt * eye])
    start, cone = np.array([4, 2, 20, -3, 2, -4.5]), {"radius": 0, "of": [0, 1], "risk": 0.01}
    return Problem(
        Model(A, push / 10, [0, 0, 0, 0.02, 0.02, 0.02], c=-9.81 * push[:, 2], horizon=100),
        initial_mean=1.1 * start,
        Q=101,
        R=2,
        reference=np.outer(np.linspace(1, 0, 101), start),
        input_reference=[0, 0, 10],
        constraints=[
            ChanceConstraint("box", on="input", lower=-10, upper=105, risk=0.001),
            ChanceConstraint("tilt", on="input", slope=[0, 0, 0.25], **cone),
            ChanceConstraint("glide", slope={"x2": 0.5}, **cone),
        ],
    )


def hard_disturbance() -> Problem:
    """Two states under a hard limit and an unknown load. Many of its re-solves are infeasible."""
    load = {"E": [[0.01, -1.08], [-1.34, -0.03]], "cov": [0.015, 0.006], "decay": -0.5}
    A, B = [[1.15, -0.31], [0.23, 0.7]], [[0.44, 0.33], [-0.35, 0.88]]
    return Problem(
        Model(A, B, [[-0.076, 0.003], [-0.067, 0.035]], disturbance=load, horizon=11),
        initial_mean=[0.54, 2.71],
        initial_cov=0.01,
        Q=0.045,
        R=[[0.34, -0.087], [-0.087, 0.047]],
        terminal_cov=0.0085,
        terminal_cov_of=[0],
        constraints=[
            ChanceConstraint("wall", [0, -1], -0.05, risk=0.1, steps=range(2, 12)),
            ChanceConstraint(
                "u", [[0, 1], [0, -1]], [-0.24, 0.78], on="input", risk=0.09, hard=True
            ),
        ],
    )


def output_ball() -> Problem:
    """Three states in a cone, with a narrow band on an output. Likewise."""
    A = [[0.68, 0.12, 0.08], [-0.15, 0.85, 0.06], [-0.12, 0.39, 0.92]]
    D = [[-0.04, -0.02, -0.15], [-0.08, -0.18, -0.03], [0.06, -0.13, 0.03]]
    outputs = {"C": [[-0.72, -0.37, -0.77]], "D": [[0.23, 0.13]]}
    cone = {"radius": 2, "of": [1, 2], "slope": [0.03, 0.35, -0.06], "steps": range(3, 8)}
    return Problem(
        Model(A, [[-0.5, 0.16], [0.16, -0.37], [0.62, 0.05]], D, outputs=outputs, horizon=7),
        initial_mean=[-2.45, 0.59, 0.09],
        initial_cov=0.02,
        Q=[1.4, 0.6, 1.4],
        R=[2.1, 0.34],
        constraints=[
            ChanceConstraint("wall", [0, 0, 1], 0.4, risk=0.09),
            ChanceConstraint("y", on="output", lower=0.1, upper=0.5, risk=0.06, steps=range(1, 7)),
            ChanceConstraint("cone", **cone, risk=0.15),
            ChanceConstraint("u", [[1.1, 0.7], [-1.1, -0.7]], [0.6, 1.45], on="input", risk=0.18),
        ],
    )
