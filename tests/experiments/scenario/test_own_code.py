"""A user's plants and controllers, from their files to the study's counts."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from controllers.registry import NAMES
from experiments import load_scenario, load_study, run_study
from experiments.user_code.loading import load_object
from smpc import InputError

VEHICLE = """
from __future__ import annotations
from dataclasses import dataclass
import numpy as np
from constants import DT

def by_hand(k, x, u, w):
    px, py, vx, vy = x
    wx, wy = vx + DT * u[0], vy + DT * u[1]
    return np.array([px + DT * wx, py + DT * wy, wx, wy]) + 0.01 * w

@dataclass
class Coast:
    size: int = 2
    def step(self, k, states):
        return np.zeros((len(states), self.size))
"""


def counts(summary):
    return {
        name: [row["violations"] for row in [result["joint"], *result["constraints"]]]
        for name, result in summary["controllers"].items()
    }


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_vehicle_by_hand_in_a_folder_that_shadows_our_packages(tmp_path, jobs):
    vehicle = load_scenario("vehicle").with_value("constraints.*.risk", 0.05)
    (tmp_path / "vehicle.json").write_text(json.dumps(vehicle.document))
    (tmp_path / "plants.py").write_text(VEHICLE)
    (tmp_path / "constants.py").write_text("DT = 0.2")
    (tmp_path / "experiments").mkdir()
    for name in ("experiments/__init__.py", "controllers.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong module')")
    command = [Path(sysconfig.get_path("scripts"), "smpc"), "run", "vehicle.json", "--json"]
    command += ["--plant", "plants.py:by_hand", "--controllers", "solve-once,plants.py:Coast"]
    command += ["--trials", "2500", "--jobs", jobs]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    controllers = {"solve-once": "solve-once", "Coast": lambda k, x: np.zeros((len(x), 2))}
    built_in = run_study(vehicle, controllers=controllers, trials=2500, jobs=1, progress=False)
    assert counts(json.loads(done.stdout)) == counts(built_in.summary())
    assert counts(built_in.summary())["solve-once"][0] > 100


def test_a_plain_function_works_with_every_controller():
    def by_hand(k, x, u, w):
        return [x[0] + x[1] + 0.01 * w[0], x[1] + u[0] + 0.01 * w[1]]

    options = {"controllers": NAMES, "trials": 5, "jobs": 1, "progress": False}
    own, built_in = (
        run_study("double-integrator", plant=plant, **options).summary()["controllers"]
        for plant in (by_hand, None)
    )
    assert len(built_in) >= len(NAMES) - 1  # Fixed inputs may have no plan.
    for name in built_in:
        assert own[name]["cost_mean"] == pytest.approx(built_in[name]["cost_mean"], rel=1e-5)


def run_plant(smpc, tmp_path, body):
    (tmp_path / "own.py").write_text(f"import numpy as np\ndef step(k, x, u, w):\n    {body}")
    options = "--plant own.py:step --controllers solve-once --trials 10 --jobs 1 --json"
    return smpc("run", "double-integrator", *options.split())


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return x + 1 / (k - 3)", ["step 3", "ZeroDivisionError"]),
        ("return x + 1 / k", ["step 0", "ZeroDivisionError"]),
        ("return x if k < 3 else x[..., :1]", ["step 3", "shape"]),
        ("return np.zeros(2 if k < 3 else 3)", ["step 3", "shape"]),
        ("x += 1", ["step 0", "None"]),
    ],
)
def test_a_failing_plant_is_reported_with_its_step(smpc, tmp_path, body, words):
    status, out, err = run_plant(smpc, tmp_path, body)
    assert (bool(status), out) == (True, "")
    assert all(word in err for word in words), err


def test_the_chunks_that_finished_before_a_plant_failed_are_kept(smpc, tmp_path):
    source = """
        import os
        seen = []
        def step(k, x, u, w):
            if k == 0:
                seen.append(len(x))
            if k == 4 and len(seen) == 2 and os.path.exists("fault"):
                raise RuntimeError(f"lost after {seen[0]}")
            return x + w
        step.batched = True
    """
    (tmp_path / "own.py").write_text(textwrap.dedent(source))
    (tmp_path / "fault").touch()
    options = "--plant own.py:step --controllers open-loop --trials 20000 --jobs 1 --out s"
    status, _, err = smpc("run", "double-integrator", *options.split())
    assert status != 0
    assert "step 4" in err
    assert load_study(tmp_path / "s").trials == int(re.search(r"lost after (\d+)", err)[1])


def test_nan_counts_as_violating_from_its_step_on(smpc, tmp_path):
    _, out, _ = run_plant(smpc, tmp_path, "return x * (np.nan if k == 3 else 0)")
    assert counts(json.loads(out))["solve-once"] == [10] + [0] * 4 + [10] * 7


def test_loading_leaves_no_trace_and_pickles_by_value(tmp_path):
    (tmp_path / "own.py").write_text(
        "\ufeffdef f(): return 7\nassert __name__ != '__main__'", "utf-8"
    )
    path, modules = list(sys.path), set(sys.modules)
    pickled = cloudpickle.dumps(load_object(f"{tmp_path}/own.py:f"))
    assert (sys.path, set(sys.modules)) == (path, modules)
    assert cloudpickle.loads(pickled)() == 7


@pytest.mark.parametrize(
    ("source", "spec", "message"),
    [
        ("", "own.py", "FILE.py:NAME"),
        ("", "other.py:f", "cannot be read"),
        ("class Plant: ...", "own.py:plant", "Did you mean `Plant`"),
        ("\n1 / 0", "own.py:f", "ZeroDivisionError at line 2"),
        ("def f(:", "own.py:f", "SyntaxError.*line 1"),
        ("raise SystemExit(0)", "own.py:f", "SystemExit at line 1"),
    ],
)
def test_files_that_do_not_load(tmp_path, source, spec, message):
    (tmp_path / "own.py").write_text(source)
    with pytest.raises(InputError, match=message):
        load_object(f"{tmp_path}/{spec}")
