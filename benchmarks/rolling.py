"""A step that follows an update, and a long run against a short one."""

from time import perf_counter

import numpy as np

from benchmarks.measure import at_most, in_new_process
from benchmarks.problems import house
from controllers import ShrinkingReset

WINDOW, WEEK, YEAR = 96, 672, 35_040
_STUDY = """
import tempfile, time
from benchmarks.problems import house
from experiments import run_study
problem, start = house({steps}), time.perf_counter()
with tempfile.TemporaryDirectory() as out:
    options = dict(window=96, trials=4, jobs=1, progress=False, out=out)
    run_study(problem, controllers=["shrinking-reset"], **options)
print(time.perf_counter() - start)
"""


def after_update() -> list[bool]:
    """a step of the house that follows a new forecast, against the steps between"""
    problem, seconds = house(WEEK), []
    controller, x = ShrinkingReset(problem, window=WINDOW), problem.initial_mean
    for k in range(120):
        start = perf_counter()
        if k % 4 == 3:
            controller.update(disturbance=problem.model.disturbance.mean[k : k + WINDOW] * 1.01)
        x = problem.model.drift(k, x, controller.step(k, x))
        seconds.append(perf_counter() - start)
    usual, told = np.median(seconds[1::4]), np.median(seconds[3::4])
    print(f"  {1e3 * told:.1f} ms with the update, and {1e3 * usual:.1f} ms without")
    return [at_most("times a usual step", told / usual, 2)]


def year() -> list[bool]:
    """a year of the house in quarters of an hour against a week, each to its report"""
    (week, _), (long, memory) = (in_new_process(_STUDY.format(steps=n)) for n in (WEEK, YEAR))
    print(f"  a week {float(week):.1f} s, and a year {float(long):.0f} s")
    return [at_most("times a week", float(long) / float(week), 60), at_most("MB", memory, 1000)]
