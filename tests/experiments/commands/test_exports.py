"""Results leave as DataFrames and files that other programs read."""

import codecs
import csv
import io
import json
import os
import shutil
import subprocess
import sys
import zlib

import numpy as np
import pytest
from PIL import Image
from scipy.io import loadmat, savemat

import smpc
from experiments import run_sweep
from experiments.cli import main
from experiments.report import write_report
from experiments.storage.archives import mat_bytes
from experiments.storage.files import csv_bytes
from tests.experiments.helpers import SMPC, run, scenario

NAMES = ["=SUM(A1)", "weight"]


@pytest.fixture(autouse=True)
def in_tmp_path(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def study():
    named = scenario(risk=0.05).with_value("plant.state_names", NAMES)
    controllers = {"+Δ 1": "open-loop", "007": "solve-once"}
    return run(named, controllers=controllers, trials=200, trajectories=7, importance=True)


def test_the_frames_hold_the_rates_the_trials_and_the_trajectories(study):
    result = study["007"]
    rates = study.to_pandas().query("controller == '007'")
    np.testing.assert_array_equal(rates["rate"], result.constraints.rate)
    trials = study.to_pandas("trials").query("controller == '007'")
    assert (trials["violated_state"] * trials["weight"]).mean() == pytest.approx(result.joint.rate)
    assert trials["violated wall"].sum() == result.joint.violations > 0
    assert np.average(trials["cost"], weights=trials["weight"]) == pytest.approx(result.cost.mean)
    paths = study.to_pandas("trajectories").set_index(["controller", "trial", "step"]).loc["007"]
    np.testing.assert_array_equal(paths.loc[5][[NAMES[0], "weight_"]], result.states[5])
    np.testing.assert_array_equal(paths.loc[5].iloc[:, -1], [*result.inputs[5, :, 0], np.nan])
    assert paths.loc[5, 10]["weight"] == trials["weight"].iloc[5] != 1
    assert paths.loc[5, 10]["weight_"] == trials["final weight"].iloc[5]


def test_a_sweep_is_a_frame_with_its_infeasible_values():
    options = {"controllers": ["solve-once"], "trials": 20, "progress": False}
    sweep = run_sweep(scenario(), "constraints.wall.b", [-50, 20], **options)
    frame = sweep.to_pandas()
    assert frame["verdict"].tolist() == ["infeasible", "consistent"]
    np.testing.assert_array_equal(
        frame["cost_mean"], [np.nan, sweep.studies[1]["solve-once"].cost.mean]
    )


def test_without_pandas_the_extra_is_named(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(smpc.SmpcError, match="`pandas` extra"):
        study.to_pandas()


def test_trajectories_export_with_their_names_as_text(study, tmp_path):
    write_report(study, tmp_path, formats=["csv", "mat"])
    with open("trajectories.csv", newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2 * 7 * 11
    assert rows[13]["controller"] == "'+Δ 1"
    assert float(rows[13]["'" + NAMES[0]]) == study["+Δ 1"].states[1, 2, 0]
    saved = loadmat("trajectories.mat", simplify_cells=True)
    assert saved["state_names"].tolist() == NAMES
    assert [entry["name"] for entry in saved["controllers"]] == ["+Δ 1", "007"]
    np.testing.assert_array_equal(
        saved["controllers"][1]["states"][:, :, 3], study["007"].states[3]
    )


def test_excel_is_told_of_utf_8_where_it_matters():
    assert csv_bytes(["θ ≤ 1"], [[2]]) == codecs.BOM_UTF8 + "θ ≤ 1\r\n2\r\n".encode()
    assert csv_bytes(["x"], [[2]]) == b"x\r\n2\r\n"


TEXTS = ["θ1 ≤ 25.5", "é", "温度", "a🚀b", "ab", "plain text"]


def test_matlab_text_has_one_unit_for_each_character():
    data = mat_bytes({"title": TEXTS[0], "rows": [{"names": TEXTS, "x": np.eye(2)}] * 2})
    saved = loadmat(io.BytesIO(data), simplify_cells=True)
    assert (saved["title"], saved["rows"][1]["names"].tolist()) == (TEXTS[0], TEXTS)
    assert TEXTS[0].encode("utf-16-le") in zlib.decompressobj().decompress(data[136:])


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_reads_the_text_whole(tmp_path):
    (tmp_path / "t.mat").write_bytes(mat_bytes({"names": TEXTS}))
    script = "load t.mat; printf('%s\\n', names{:})"
    shown = subprocess.run(["octave-cli", "--eval", script], capture_output=True, check=True)
    assert shown.stdout.decode().splitlines() == TEXTS


def test_names_in_a_locale_that_has_only_ascii(tmp_path):
    (tmp_path / "Außen.csv").write_text("2")
    document = scenario().document | {"name": "Kühlung θ", "cost": {"R": "Außen.csv"}}
    (tmp_path / "s.json").write_text(json.dumps(document))
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    options = ["--controllers", "open-loop", "--trials", "5", "--vary", "horizon=10"]
    subprocess.run([*SMPC, "sweep", "s.json", *options], env=env, check=True)
    assert (tmp_path / "studies" / "Kühlung-θ-sweep" / "sweep.csv").exists()


def read(path):
    if path.endswith("mat"):
        saved = loadmat(path)
        return {k: np.moveaxis(v, -1, 0) if np.ndim(v) == 3 else v for k, v in saved.items()}
    if path.endswith("npz"):
        return dict(np.load(path, allow_pickle=False))
    with open(path) as file:
        return json.load(file)


@pytest.mark.parametrize("kind", ["mat", "npz", "json"])
def test_a_plan_file_is_enough_to_run_the_controller_with_its_filter(kind):
    from controllers import SolveOnce

    sensed = scenario(risk=0.05).with_value("sensor", {"C": [[1, 0], [0, 1]], "V": 1e-4})
    with open("sensed.json", "w") as file:
        json.dump(sensed.document, file)
    for _ in range(2):
        assert main(["solve", "sensed.json", "--out", f"plans/plan.{kind}"]) == 0
    saved = read(f"plans/plan.{kind}")
    mu, v, K, L = (np.array(saved[k]) for k in ("means", "feedforward", "gains", "filter_gains"))
    model, controller, predicted = sensed.problem.model, SolveOnce(sensed.problem), mu[0]
    for k, y in enumerate(np.random.default_rng(0).normal(size=(10, 2))):
        estimate = predicted + L[k] @ (y - predicted)
        u = v[k] + K[k] @ (estimate - mu[k])
        assert u == pytest.approx(controller.step(k, y))
        predicted = model.A[k] @ estimate + model.B[k] @ u


def test_solve_draws_its_plan():
    assert main(["solve", "double-integrator", "--plot"]) == 0
    with Image.open("plan.png") as image:
        assert len(image.getcolors(10**6)) > 100


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "model.mat"], "model.mat exists and is not a plan"),
        (["--out", "plan.txt"], "--out: must end in one of .mat, .npz, .json"),
        (["--out", "plan.npz", "--plot", "plan.jpg"], "--plot: must end in"),
    ],
)
def test_solve_refuses_a_bad_file_and_writes_nothing(tmp_path, capsys, flags, message):
    savemat("model.mat", {"A": 1})
    assert main(["solve", "double-integrator", *flags]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["model.mat"]
    assert loadmat("model.mat")["A"] == 1
