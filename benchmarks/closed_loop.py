"""The speed of closed-loop trials."""

from time import perf_counter
from unittest import mock

import numpy as np
from smpc.solvers.riccati.solver import solve_riccati

from benchmarks.measure import Timed, at_least, at_most, time_trials
from controllers import Shrinking, ShrinkingReset
from smpc.solvers import resolver
from smpc.standard.program import pick
from tests.problems import bundled, closed_loop

# The fast trials, the Clarabel trials, and the least ratio.
CASES = {
    "vehicle": (5000, 2, 300),
    "rendezvous": (5000, 1, 100),
    "converter": (20_000, 10, 100),
    "dubins": (500, 1, 100),
}


def against_paper() -> list[bool]:
    """a shrinking trial of vehicle, against the same trial re-solved by the paper's program"""
    problem = bundled("vehicle")
    slow = Timed(Shrinking(problem, solver="paper"))
    expected = problem.cost(*closed_loop(problem, slow, 1))[0]
    fast = Shrinking(problem)
    seconds, _ = time_trials(problem, fast, 5000)
    gap = abs(problem.cost(*closed_loop(problem, fast, 1))[0] / expected - 1)
    print(f"  {sum(slow.seconds):.1f} s against {1e3 * seconds:.2f} ms; costs differ by {gap:.0e}")
    return [at_least("times faster", sum(slow.seconds) / seconds, 1000)]


def against_clarabel() -> list[bool]:
    """a whole trial, against the time that Clarabel reports for its re-solves"""
    met = []
    for name, (trials, slow_trials, target) in CASES.items():
        for kind in (Shrinking, ShrinkingReset):
            problem = bundled(name)
            slow = kind(problem, solver="conic")
            closed_loop(problem, slow, slow_trials)
            resolvers = [slow._stages[k].resolver for k in range(problem.horizon)]
            baseline = sum(r.clarabel_seconds for r in resolvers) / slow_trials
            seconds, counts = time_trials(problem, kind(problem), trials)
            total = trials * problem.horizon
            print(f"  {name}, {kind.__name__}: {baseline:.3g} s against {1e3 * seconds:.3g} ms")
            print(f"    of {total:,} re-solves: {counts}")
            met += [
                at_least("times faster", baseline / seconds, target),
                at_most("% that fell back", 100 * counts["fallback"] / total, 1),
                at_most("% kept because the solver failed", 100 * counts["kept_failed"] / total, 5),
            ]
    return met


def warm_against_cold() -> list[bool]:
    """the same re-solves from the last multipliers and from nothing, and single steps"""
    met = []
    for name in ("vehicle", "converter", "dubins"):
        problem, seconds, iterations = bundled(name), [0.0, 0.0], [[], []]

        def both(program, law, instances, multipliers, seconds=seconds, iterations=iterations):
            for warm in (False, True):
                own = multipliers if warm else pick(multipliers, np.arange(len(instances.mean)))
                start = perf_counter()
                answers = solve_riccati(program, law, instances, own, warm=warm)
                seconds[warm] += perf_counter() - start
                iterations[warm].extend(answers.iterations)
            return answers

        controller = Shrinking(problem)
        with mock.patch.object(resolver, "solve_riccati", both):
            closed_loop(problem, controller, CASES[name][0] // 10)
        for label, time, counts in zip(("cold", "warm"), seconds, iterations, strict=True):
            median, high = np.percentile(counts, [50, 99])
            print(
                f"  {name}, {label}: {1e6 * time / len(counts):.0f} µs a re-solve; iterations: "
                f"mean {np.mean(counts):.1f}, median {median:.0f}, 99th percentile {high:.0f}"
            )

        single = Timed(controller)
        for trial in range(100):
            closed_loop(problem, single, range(trial, trial + 1))
        median, high = 1e6 * np.percentile(single.seconds, [50, 99])
        print(f"  {name}, one trial's step: median {median:.0f} µs, 99th percentile {high:.0f} µs")
        met.append(at_least("warm, times faster", seconds[0] / seconds[1], 3))
    return met
