"""Cold solves of long and of large problems."""

from time import perf_counter

import numpy as np
from smpc.solvers.riccati.solver import solve_from_nothing

from benchmarks.measure import at_most, in_new_process
from smpc import ChanceConstraint, Model, Problem, solve
from smpc.solvers.mean import mean_map
from smpc.standard.lowering import standard_form
from tests.problems import bundled


def vehicle(steps: int) -> Problem:
    """The same four seconds in finer steps, with the same noise and cost per second."""
    problem, dt, share, eye = bundled("vehicle"), 4 / steps, 20 / steps, np.eye(2)
    A, B = np.block([[eye, dt * eye], [0 * eye, eye]]), np.vstack([dt * dt * eye, dt * eye])
    model = Model(A, B, 0.01 * share**0.5, horizon=steps)
    Q, R = share * problem.Q[0], share * problem.R[0]
    return problem.replace(model=model, Q=Q, R=R, reference=None)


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


def chain() -> Problem:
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


def _median_seconds(problem: Problem) -> tuple[float, float]:
    """Of a whole solve, and of its compiled part."""
    program, instance = standard_form(problem)
    law, times = mean_map(program), []
    for _ in range(21):
        whole, start = solve(problem, solver="riccati").seconds, perf_counter()
        solve_from_nothing(program, law, instance)
        times.append((whole, perf_counter() - start))
    return tuple(np.median(times, axis=0))


def run() -> list[bool]:
    """one cold solve by riccati"""
    times = {steps: _median_seconds(vehicle(steps)) for steps in (20, 200)}
    for steps, (whole, compiled) in times.items():
        print(f"  vehicle({steps}): {1e3 * whole:.1f} ms, of which compiled {1e3 * compiled:.1f}")
    met = [at_most("200 steps over 20", times[200][0] / times[20][0], 30)]
    for call in ("vehicle(1000)", "pendulum()", "chain()"):
        printed, megabytes = in_new_process(
            "from benchmarks.scale import *\n"
            f"plan = solve({call}, solver='riccati')\n"
            "print(f'{plan.seconds:.2g} s, {plan.iterations} iterations')"
        )
        met.append(at_most(f"{call} in {printed}; peak MB", megabytes, 1000))
    return met
