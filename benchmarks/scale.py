"""First solves of long and of large problems, against a plain NumPy Riccati pass."""

import json

from threadpoolctl import threadpool_limits

from benchmarks import problems
from benchmarks.measure import at_most, best_seconds, in_new_process, plain_pass
from smpc import solve

# Each problem, and the most plain passes that its solve may take.
CASES = {
    "vehicle(20)": None,
    "vehicle(200)": None,
    "vehicle(1000)": None,
    "pendulum()": None,
    "springs()": None,
    "chain(71, 10, tight=False)": 30,
    "chain(21, 10, tight=True)": 200,
    "chain(10, 51, tight=True)": 1200,
    "bounded_chain()": 200,
    "building(1)": None,
    "building(10)": None,
}


@threadpool_limits.wrap(1)
def measure(call: str) -> None:
    """Print the seconds of a solve and of a plain pass, and the solve's iterations."""
    problem = eval(call, vars(problems))
    iterations = solve(problem, solver="riccati").iterations
    seconds = best_seconds(lambda: solve(problem, solver="riccati"), lambda: plain_pass(problem))
    print(json.dumps([*seconds, iterations]))


def run() -> list[bool]:
    """one first solve by riccati, with its set-up and verification"""
    met, times, peak = [], {}, 0.0
    for call, most in CASES.items():
        printed, megabytes = in_new_process(f"from benchmarks.scale import *; measure({call!r})")
        times[call], plain, iterations = json.loads(printed)
        passes, peak = times[call] / plain, max(peak, megabytes)
        print(
            f"  {call}: {1e3 * times[call]:.0f} ms, which is {passes:.0f} passes; "
            f"{iterations} iterations, {megabytes:.0f} MB"
        )
        if most:
            met.append(at_most("plain passes", passes, most))
    return [
        *met,
        at_most("vehicle, 200 steps over 20", times["vehicle(200)"] / times["vehicle(20)"], 30),
        at_most("building, ten days over one", times["building(10)"] / times["building(1)"], 15),
        at_most("peak MB", peak, 1000),
    ]
