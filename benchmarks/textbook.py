"""Nonlinear problems from no guess."""

from time import perf_counter

from benchmarks.measure import at_most, best_seconds
from smpc import Plan, Problem, solve
from tests.problems import bundled
from tests.textbook import CLASSICS, flight


def _timed(problem: Problem) -> tuple[Plan, float]:
    """With its time in solves of `vehicle`, which is timed before and after."""
    vehicle = bundled("vehicle")
    before, start = best_seconds(lambda: solve(vehicle)), perf_counter()
    plan, seconds = solve(problem), perf_counter() - start
    return plan, seconds / min(*before, *best_seconds(lambda: solve(vehicle)))


def run() -> list[bool]:
    """eleven classics against IPOPT's optima, and a crowd of obstacles, in solves of `vehicle`"""
    times, excesses, errors = [], [], []
    for name, classic in CLASSICS.items():
        plan, time = _timed(classic.problem())
        print(f"  {name}: cost {plan.cost:.6g}, {plan.linearizations} rounds, {time:.0f} solves")
        times.append(time)
        excesses.append(classic.excess(plan) / (0.03 if "ball" in classic.limits else 0.005))
        errors.append(classic.error(plan))
    return [
        at_most("cost over IPOPT's, as a share of 0.5% (3% with a ball)", max(excesses), 1),
        at_most("error of a step, as a share of the range", max(errors), 1e-4),
        at_most("all eleven", sum(times), 2000),
        at_most("the slowest", max(times), 666),
        at_most("thirty obstacles in three dimensions", _timed(flight(30))[1], 500),
    ]
