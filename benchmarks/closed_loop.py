"""The speed of closed-loop trials."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from unittest import mock

import numpy as np

from benchmarks.measure import Timed, at_least, at_most, best_seconds, plain_pass, time_trials
from benchmarks.problems import building, five_states
from controllers import Shrinking, ShrinkingReset
from experiments import load_scenario
from smpc.solvers import resolver
from smpc.solvers.riccati.cold.solver import solve_from_nothing
from smpc.solvers.select import convex_solver
from smpc.standard.program import pick
from tests.problems import bundled, closed_loop

# The fast trials, the least ratio, and at every how many steps Clarabel solves too.
CASES = {
    "vehicle": (5000, 300, 1),
    "rendezvous": (5000, 100, 3),
    "converter": (20_000, 100, 1),
    "dubins": (500, 100, 10),
}


@contextmanager
def _recording() -> Iterator[list[tuple]]:
    """Each batch of re-solves: the mean's law, the instances, the seconds and the iterations."""
    records, real = [], resolver.solve_riccati

    def recorded(program, kernels, instances, multipliers):
        start = perf_counter()
        answers = real(program, kernels, instances, multipliers)
        records.append((kernels.law(0), instances, perf_counter() - start, answers.iterations))
        return answers

    with mock.patch.object(resolver, "solve_riccati", recorded):
        yield records


def against_paper() -> list[bool]:
    """a shrinking trial of vehicle, against the same trial re-solved by the paper's program"""
    problem = bundled("vehicle")
    fast, slow = Shrinking(problem), Timed(Shrinking(problem, solver="paper"))
    seconds, _ = time_trials(problem, fast, 5000)
    cost, expected = (problem.cost(*closed_loop(problem, each, 1))[0] for each in (fast, slow))
    gap = abs(cost / expected - 1)
    print(f"  {sum(slow.seconds):.1f} s against {1e3 * seconds:.2f} ms; costs differ by {gap:.0e}")
    return [at_least("times faster", sum(slow.seconds) / seconds, 1000)]


def _clarabel_seconds(controller: Shrinking | ShrinkingReset, stride: int) -> float:
    """For one trial's re-solves. The middle one of each `stride` stands for them all."""
    with _recording() as records:
        closed_loop(controller.problem, controller, 1)
    seconds = 0.0
    for law, instances, _, _ in records[stride // 2 :: stride]:
        conic = convex_solver(law, "conic")
        conic.solve(instances)
        seconds += conic.clarabel_seconds
    return stride * seconds


def against_clarabel() -> list[bool]:
    """a whole trial, against the time that Clarabel reports for its re-solves"""
    met = []
    for name, (trials, target, stride) in CASES.items():
        for kind in (Shrinking, ShrinkingReset):
            controller = kind(problem := bundled(name))
            baseline = _clarabel_seconds(controller, stride)
            seconds, counts = time_trials(problem, controller, trials)
            total = trials * problem.horizon
            print(f"  {name}, {kind.__name__}: {baseline:.3g} s against {1e3 * seconds:.3g} ms")
            print(f"    of {total:,} re-solves: {counts}")
            met += [
                at_least("times faster", baseline / seconds, target),
                at_most("% that fell back", 100 * counts["fallback"] / total, 1),
                at_most("% kept because the solver failed", 100 * counts["kept_failed"] / total, 5),
            ]
    return met


def against_numpy() -> list[bool]:
    """a whole shrinking trial, against one plain NumPy Riccati pass over its horizon"""
    met = []
    for name, problem, trials, most in (
        ("vehicle", bundled("vehicle"), 5000, 1),
        ("five states", five_states(), 5000, 1.5),
        ("building", building(), 200, 8),
    ):
        seconds, _ = time_trials(problem, Shrinking(problem), trials)
        (plain,) = best_seconds(lambda problem=problem: plain_pass(problem))
        met.append(at_most(f"{name} in {1e3 * seconds:.3g} ms; passes", seconds / plain, most))
    return met


def linearising_again() -> list[bool]:
    """a shrinking-reset trial of drag, against its fixed linearisation and against conic"""
    scenario = load_scenario("drag")
    again, fixed = (ShrinkingReset(scenario.problem) for _ in range(2))
    fixed._relinearizes = False
    own, shared = (time_trials(x.problem, x, 2000, scenario.plant)[0] for x in (again, fixed))
    slow = Timed(ShrinkingReset(again.problem, solver="conic"))
    closed_loop(again.problem, slow, 1, plant=scenario.plant)
    print(f"  {1e3 * own:.3g} ms, against {1e3 * shared:.3g} ms and {sum(slow.seconds):.1f} s")
    return [
        at_most("times as slow as on the fixed one", own / shared, 10),
        at_least("times faster than conic", sum(slow.seconds) / own, 100),
    ]


def warm_against_cold() -> list[bool]:
    """the same re-solves from the last multipliers and from nothing, and single steps"""
    met = []
    for name in ("vehicle", "converter", "dubins"):
        controller = Shrinking(problem := bundled(name))
        closed_loop(problem, controller, 1)
        with _recording() as records:
            closed_loop(problem, controller, 500)
        laws, batches, times, counts = zip(*records, strict=True)
        warm, start = sum(times) / np.size(counts), perf_counter()
        cold_counts = [
            solve_from_nothing(law, pick(instances, [trial]))[0].iterations
            for law, instances in zip(laws, batches, strict=True)
            for trial in range(3)
        ]
        cold = (perf_counter() - start) / len(cold_counts)
        for label, seconds, iterations in (("cold", cold, cold_counts), ("warm", warm, counts)):
            print(
                f"  {name}, {label}: {1e6 * seconds:,.1f} µs a re-solve; iterations: mean "
                f"{np.mean(iterations):.1f}, 99th percentile {np.percentile(iterations, 99):.0f}"
            )

        single = Timed(controller)
        for trial in range(100):
            closed_loop(problem, single, range(trial, trial + 1))
        median, high = 1e6 * np.percentile(single.seconds, [50, 99])
        print(f"  {name}, one trial's step: median {median:.0f} µs, 99th percentile {high:.0f} µs")
        met.append(at_least("warm, times faster", cold / warm, 3))
    return met
