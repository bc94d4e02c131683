"""Problems on which re-solves leave Newton's method: infeasible ones, balls and long windows."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import perf_counter

import numpy as np

from benchmarks import problems
from benchmarks.measure import Timed, at_most, best_seconds, plain_pass
from controllers import ShrinkingRecover, ShrinkingReset, Tube
from smpc import Controller, InfeasibleError, Problem, solve
from tests.integer_problems import integer_case
from tests.problems import bundled, closed_loop
from tests.verdicts import controllers_for

BATCH, SEEDS = 200, range(200)


def _in_passes(task: Callable[[], object], count: int) -> tuple[float, float]:
    """The milliseconds for each of `count`, and the same in plain passes over `vehicle`."""
    seconds, plain = best_seconds(task, partial(plain_pass, bundled("vehicle")))
    return 1e3 * seconds / count, seconds / count / plain


def _trial(problem: Problem, controller: Controller) -> tuple[float, float]:
    return _in_passes(partial(closed_loop, problem, controller, BATCH), BATCH)


def infeasible_resolves() -> list[bool]:
    """a trial with infeasible re-solves, and a first solve that has no plan"""
    met = []
    for name, problem, kind, most in (
        ("hard_disturbance", problems.hard_disturbance(), ShrinkingRecover, 8),
        ("output_ball", problems.output_ball(), ShrinkingRecover, 20),
        ("dubins", bundled("dubins"), ShrinkingRecover, 25),
        ("dubins", bundled("dubins"), ShrinkingReset, 25),
    ):
        milliseconds, passes = _trial(problem, kind(problem))
        met.append(
            at_most(f"{kind.__name__} on {name}, {milliseconds:.2g} ms; passes", passes, most)
        )

    rocket = problems.rocket()

    def refute() -> None:
        with suppress(InfeasibleError):
            raise AssertionError(f"the rocket has {solve(rocket)}")

    milliseconds, passes = _in_passes(refute, 1)
    return [*met, at_most(f"the rocket's verdict, {milliseconds:.0f} ms; passes", passes, 3000)]


def small_problems() -> list[bool]:
    """the slowest controller's trial on each of the problems from small integers"""
    logging.getLogger("smpc").setLevel(logging.ERROR)
    slowest = []
    for problem, window, _ in map(integer_case, SEEDS):
        times = []
        for controller in controllers_for(problem, window).values():
            start = perf_counter()
            closed_loop(problem, controller, BATCH)
            times.append((perf_counter() - start) / BATCH)
        slowest.append(max(times))
    (plain,) = best_seconds(partial(plain_pass, bundled("vehicle")))
    shares = 1e3 * np.percentile(slowest, [50, 90, 99, 100])
    print("  median {:.2g} ms, 90% {:.2g} ms, 99% {:.2g} ms, slowest {:.2g} ms".format(*shares))
    return [at_most("the slowest, in passes", max(slowest) / plain, 115)]


def long_windows() -> list[bool]:
    """a trial's step in a batch of 8, over a day of the house"""
    problem, day = problems.house(288), problems.house(96)
    (plain,), steps = best_seconds(partial(plain_pass, bundled("vehicle"))), {}
    for kind, window in (
        (ShrinkingReset, 48),
        (ShrinkingReset, 96),
        (ShrinkingReset, 192),
        (Tube, 96),
    ):
        closed_loop(day, controller := Timed(kind(problem, window=window)), 8)
        steps[kind, window] = np.mean(controller.seconds[1:]) / 8
        print(f"  {kind.__name__}, window {window}: {1e3 * steps[kind, window]:.2g} ms")
    doubling = max(steps[ShrinkingReset, 2 * n] / steps[ShrinkingReset, n] for n in (48, 96))
    return [
        at_most("ShrinkingReset at 96, in passes", steps[ShrinkingReset, 96] / plain, 35),
        at_most("Tube at 96, in passes", steps[Tube, 96] / plain, 16),
        at_most("times as long for twice the window", doubling, 3),
    ]
