"""What the tests of studies share."""

import functools
import sys
import time

import numpy as np

import experiments

SMPC = [sys.executable, "-c", "import sys, experiments.cli; sys.exit(experiments.cli.main())"]
FIXED = ["open-loop", "solve-once"]

# The double integrator by hand. The environment can slow it, or stop it in its third chunk.
PLANT_FILE = """
import os
import time

import numpy as np

NOISE = 0.01


class Cart:
    batched = True

    def step(self, k, x, u, w):
        time.sleep(float(os.environ.get("CART_PAUSE", 0)))
        if len(x) > 100 and k == 4 and "CART_STOP" in os.environ:
            raise {"bug": ZeroDivisionError, "ctrl-c": KeyboardInterrupt}[os.environ["CART_STOP"]]
        return np.column_stack([x[:, 0] + x[:, 1], x[:, 1] + u[:, 0]]) + NOISE * w
"""


@functools.cache
def scenario(name="double-integrator", risk=None):
    loaded = experiments.load_scenario(name)
    return loaded if risk is None else loaded.with_value("constraints.*.risk", risk)


def run(given=None, **options):
    """A small, quiet study, by default of the double integrator at a risk that is easy to see."""
    defaults = {"controllers": FIXED, "trials": 600, "jobs": 1, "progress": False}
    return experiments.run_study(given or scenario(risk=0.05), **defaults | options)


def outcome(study):
    """Everything in the summary but the timings."""
    summary = study if isinstance(study, dict) else study.summary()
    for controller in summary["controllers"].values():
        del controller["seconds"]
    return summary


def counts(study):
    return {
        name: [r.joint.violations, r.joint_input.violations, *r.constraints.violations]
        for name, r in study.results.items()
    }


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


def covers(rates, truth):
    return np.all((rates.low <= truth) & (truth <= rates.high))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
