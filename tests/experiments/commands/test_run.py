import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from experiments import load_study
from experiments.cli import main
from tests.experiments.helpers import PLANT_FILE, counts, run, scenario

pytestmark = pytest.mark.usefixtures("no_report")

RUN = ["run", "double-integrator", "--trials", "3e2", "--controllers"]
RATE = {"violations", "rate", "low", "high", "bound", "verdict"}


@pytest.fixture(autouse=True)
def in_tmp_path(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def test_help_imports_nothing_heavy():
    code = """
import contextlib, sys, experiments.cli
with contextlib.suppress(SystemExit):
    experiments.cli.main(["--help"])
assert not {"numpy", "numba", "matplotlib", "smpc"} & set(sys.modules)
"""
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "sweep" in shown.stdout


def test_json_has_the_promised_keys(capsys):
    assert main([*RUN, "solve-once,shrinking", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    result = printed["controllers"]["shrinking"]
    assert result["trials"] == 300
    assert {"cost_mean", "seconds"} <= set(result)
    assert set(result["joint"]) & set(result["joint_input"]) >= RATE
    assert RATE | {"name", "on", "row", "step"} <= set(result["constraints"][0])
    assert {"mean", "cov"} <= set(result["terminal"])
    solves = result["solves"]
    assert (solves["total"], solves["adopted"] + solves["kept"], solves["fallback"]) == (
        3000,
        3000,
        0,
    )


def test_each_run_gets_a_folder_of_its_own(capsys):
    assert main([*RUN, "open-loop"]) == main([*RUN, "solve-once"]) == 0
    assert sorted(os.listdir("studies")) == ["double-integrator", "double-integrator-2"]
    assert list(load_study("studies/double-integrator").results) == ["open-loop"]
    assert "A risk bound EXCEEDED: open-loop" in capsys.readouterr().out


def test_exceeding_fails_only_on_request():
    assert main([*RUN, "solve-once", "--fail-on-exceeds"]) == 0
    assert main([*RUN, "solve-once,open-loop", "--fail-on-exceeds"]) == 1


def test_bad_input_and_infeasibility_have_their_statuses_and_leave_nothing(capsys):
    assert main([*RUN, "solve-once", "--window", "3"]) == 2
    assert capsys.readouterr().err.startswith("smpc: window: ")
    assert main(["sweep", *RUN[1:], "shrinkng", "--vary", "horizon=9,10"]) == 2
    document = scenario().with_value("constraints.wall.b", 8).document
    Path("tight.json").write_text(json.dumps(document))
    assert main(["run", "tight.json", "--json"]) == 3
    out, err = capsys.readouterr()
    assert not out
    assert "`wall` at step 0" in err
    assert os.listdir() == ["tight.json"]


def test_ctrl_c_says_how_to_go_on(capsys, cart, monkeypatch):
    monkeypatch.setenv("CART_STOP", "ctrl-c")
    assert main([*RUN, "solve-once", "--plant", cart]) == 1
    assert f"--out {Path('studies/double-integrator').absolute()}" in capsys.readouterr().err


def test_a_sweep_prints_one_row_for_each_value(capsys):
    vary = ["--vary", "constraints.*.risk=.01,5e-2", "--json"]
    assert main(["sweep", *RUN[1:], "solve-once", *vary]) == 0
    assert [row["value"] for row in json.loads(capsys.readouterr().out)["rows"]] == [0.01, 0.05]


def test_the_table_fits_whatever_the_names():
    name = "a very long name " + "x" * 150
    wide = scenario(risk=1.23e-5).with_value("constraints.wall.name", name).with_value("name", name)
    table = str(
        run(
            wide, controllers={name + "\x1b[31m": "open-loop", "re-solving": "shrinking"}, trials=50
        )
    )
    assert max(map(len, table.splitlines())) <= 100
    assert "\x1b" not in table
    assert "With so few trials" in table


def test_the_command_works_with_workers_among_the_users_own_modules():
    Path("plants.py").write_text(PLANT_FILE + "\nprint('loading')\n")
    Path("experiments").mkdir()
    Path("experiments/__init__.py").write_text("raise ImportError('the wrong package')")
    Path("controllers.py").write_text("def coast(k, x):\n    print(k)\n    return 0 * x[:, 0]\n")
    own = ["solve-once,controllers.py:coast", "--plant", "plants.py:Cart", "--jobs", "2", "--json"]
    command = [Path(sys.executable).with_name("smpc"), *RUN, *own, "--out", "study"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(json.loads(done.stdout)["controllers"]) == ["solve-once", "coast"]
    expected = counts(run(scenario(), trials=300))["solve-once"]
    assert counts(load_study("study"))["solve-once"] == expected
    assert Path("study/report.html").stat().st_size > 10_000


# The plant loses 1 a step, so that it ends 10 short of its target, and is 20 times as noisy.
MISSED = {
    "horizon": 10,
    "plant": {"A": 1, "B": 1, "D": 0.01},
    "initial": {"mean": [0]},
    "terminal": {"mean": [5], "cov": 0.01},
    "cost": {"R": 1},
    "constraints": [{"upper": 100, "risk": 0.01}],
    "true_plant": {"c": [-1], "noise_scale": 20},
}


def test_a_missed_target_is_in_the_headline_and_fails_on_request(capsys):
    Path("missed.json").write_text(json.dumps(MISSED))
    missed = ["missed.json", *RUN[2:], "solve-once"]
    assert main(["run", *missed, "--fail-on-exceeds"]) == 0
    headline = capsys.readouterr().out.split("\n\n")[0]
    assert "A terminal target MISSED: solve-once (mean and covariance)" in headline
    assert main(["run", *missed, "--fail-on-miss"]) == 1
    assert "a terminal target is missed by solve-once" in capsys.readouterr().err
    assert main(["sweep", *missed, "--vary", "horizon=9,10", "--fail-on-miss"]) == 1
    assert "target missed" in capsys.readouterr().out
    assert main([*RUN, "solve-once", "--fail-on-miss"]) == 0
    assert "MISSED" not in capsys.readouterr().out


def test_a_boole_bound_of_one_earns_no_verdict_in_the_table_and_keeps_it_in_the_summary():
    study = run(scenario(risk=0.2), controllers=["solve-once"])
    assert study.summary()["controllers"]["solve-once"]["joint"]["verdict"] == "below"
    joint = str(study).split("\n\n")[1]
    assert "no bound" in joint
    assert "below" not in joint
