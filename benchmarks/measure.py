"""Timing, peak memory, and the report of a figure against its target."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from timeit import timeit

import numpy as np

from smpc import Controller, Plant, Problem
from smpc.linalg import Array
from tests.problems import closed_loop

BATCH = 500


class Timed:
    """A controller whose steps are timed."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self.seconds: list[float] = []

    def step(self, k: int, measurements: Array) -> Array:
        start = perf_counter()
        inputs = self.controller.step(k, measurements)
        self.seconds.append(perf_counter() - start)
        return inputs


def time_trials(
    problem: Problem, controller: Controller, trials: int, plant: Plant | None = None
) -> tuple[float, dict]:
    """The seconds that a whole simulated trial takes after a warm-up, and the re-solve counts."""
    closed_loop(problem, controller, 1, plant=plant)
    counts = dict.fromkeys(controller.solves, 0)
    start = perf_counter()
    for first in range(0, trials, BATCH):
        closed_loop(problem, controller, range(first, min(first + BATCH, trials)), plant=plant)
        for name, values in controller.solves.items():
            counts[name] += int(values.sum())
    return (perf_counter() - start) / trials, counts


def best_seconds(*tasks: Callable[[], object]) -> list[float]:
    """The least time of each task, taken in turns for half a second and at least twice."""
    times: list[list[float]] = []
    while len(times) < 2 or np.sum(times) < 0.5:
        times.append([timeit(task, number=1) for task in tasks])
    return np.min(times, axis=0).tolist()


def plain_pass(problem: Problem) -> Array:
    """The textbook's LQR gains and covariances, without constraints. It is the unit of work."""
    model, P, gains = problem.model, problem.QN, []
    for A, B, Q, R in zip(
        *(x[::-1] for x in (model.A, model.B, problem.Q, problem.R)), strict=True
    ):
        gains.append(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
        P = Q + A.T @ P @ (A + B @ gains[-1])
    cov = problem.initial_cov
    for A, B, D, K in zip(model.A, model.B, model.D, gains[::-1], strict=True):
        closed = A + B @ K
        cov = closed @ cov @ closed.T + D @ D.T
    return cov


def in_new_process(code: str) -> tuple[str, float]:
    """What `code` prints, and its peak resident memory in MB. Linux only."""
    # Unlike getrusage's figure, this one does not start from the parent's.
    peak = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    output = subprocess.check_output(
        [sys.executable, "-c", code + peak], cwd=Path(__file__).parents[1], text=True
    )
    printed, _, kilobytes = output.strip().rpartition("\n")
    return printed, int(kilobytes) / 1024


def at_least(what: str, value: float, target: float) -> bool:
    return _report(what, value, f"at least {target:,}", value >= target)


def at_most(what: str, value: float, target: float) -> bool:
    return _report(what, value, f"at most {target:,}", value <= target)


def _report(what: str, value: float, target: str, met: bool) -> bool:
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"  {'met   ' if met else 'MISSED'} {what}: {shown} ({target})", flush=True)
    return met
