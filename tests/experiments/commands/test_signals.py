"""Rates, outputs, totals, soft and hard limits and disturbances, as stored and printed."""

import csv
import json

import numpy as np
import pytest
from scipy.io import loadmat

import smpc
from controllers import SolveOnce
from experiments import load_study, run_sweep
from experiments.cli import main
from experiments.report import exports
from experiments.scenario import problem_document
from tests.experiments.helpers import outcome, run, scenario
from tests.experiments.plots import cases

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def file(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cart.json").write_text(json.dumps(problem_document(cases.cart())))
    return "cart.json"


def test_a_stored_study_keeps_the_hidden_plan_the_limits_and_the_estimates(tmp_path):
    options = {"controllers": ["solve-once"]}
    run(cases.cart(), out=tmp_path, trials=10, **options)
    study, loaded = run(cases.cart(), out=tmp_path, trials=30, **options), load_study(tmp_path)
    assert outcome(loaded) == outcome(study) == outcome(run(cases.cart(), trials=30, **options))
    then, now = study["solve-once"], loaded["solve-once"]
    assert now.plan.hidden_names == ("wind", "push[k-1]", "Σ push")
    assert now.plan.penalty == then.plan.penalty > 0
    np.testing.assert_array_equal(now.plan.hidden_gains, then.plan.hidden_gains)
    np.testing.assert_array_equal(now.estimates, then.estimates)
    assert now.disturbances.shape == (30, 10, 1)
    with (tmp_path / "rates.csv").open(encoding="utf-8") as table:
        rows = {(row["says"], row["step"]): row for row in csv.DictReader(table)}
    assert (rows["Δpush ≤ 0.6", "0"]["on"], rows["Δpush ≤ 0.6", "0"]["firmness"]) == (
        "input_rate",
        "hard",
    )
    assert rows["nose ≤ 1.2", "0"]["gave_way"] == "True"
    # Two sides of the hard limit, at the nine steps whose inputs have acted by step 10.
    last = rows["nose ≤ 1.2", "10"]
    assert (float(last["risk"]), float(last["bound"])) == pytest.approx((0.05, 0.05 + 18 * 0.02))


def test_a_stored_study_still_judges_the_second_moment_where_that_is_promised(tmp_path):
    study = run(controllers=["solve-once", "shrinking-recover"], trials=40, out=tmp_path)
    loaded = load_study(tmp_path)
    assert [result.second_moment for result in loaded.results.values()] == [False, True]
    assert loaded["shrinking-recover"].terminal.mean_verdict is None
    assert outcome(loaded) == outcome(study)


def test_the_table_says_where_the_plan_gave_way_and_how_often_a_hard_limit_acted():
    study = cases.signals()
    rates = np.abs(np.diff(study["solve-once"].inputs[..., 0], prepend=0))
    on_limit = (rates > 0.6 - 1e-12) & (rates.std(axis=0) > 1e-6)
    assert study["solve-once"].limited.runs >= on_limit.any(axis=1).mean() > 0
    text = " ".join(str(study).split())
    assert "already gives way on `wall` (nose ≤ 1.2) at steps 0 to " in text
    assert "How often a hard limit changed the input" in text
    assert "up to 0.45 in place of 0.05, for `fuel` (Σ push ≤ 0.5)" in text
    assert "terminal targets are no longer guaranteed" in text
    assert "row " not in text


def test_a_plan_for_other_constraints_is_not_said_to_give_way():
    other = SolveOnce(cases.cart().replace(constraints=cases.cart().constraints[1:]))
    study = run(cases.cart(), controllers={"other": other}, trials=20)
    assert not any(
        row["gave_way"] for row in study.summary()["controllers"]["other"]["constraints"]
    )
    assert "built for another problem" in " ".join(str(study).split())


def test_exports_have_every_signal_by_name(tmp_path):
    study = cases.signals()
    result, frame = study["solve-once"], study.to_pandas("trajectories")
    own = frame.query("controller == 'solve-once' and trial == 2")
    names = ["place", "speed", "push", "Δpush", "nose", "Σ push", "wind", "estimated wind"]
    assert list(frame) == ["controller", "trial", "step", "time", "weight", *names]
    assert own["time"].iloc[-1] == 5
    np.testing.assert_allclose(own["nose"], result.states[2] @ [1, 0.5])
    (tmp_path / "t.mat").write_bytes(exports.trajectories(study, "mat"))
    saved = loadmat(tmp_path / "t.mat", simplify_cells=True)
    assert saved["total_names"] == "Σ push"
    np.testing.assert_allclose(saved["controllers"][1]["outputs"][:, 2], own["nose"])


def test_check_and_solve_name_the_signals(file, capsys):
    assert main(["check", file]) == main(["solve", file, "--plot", "plan.svg"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    for said in ("wall: nose ≤ 1.2 (soft, steps 0 to 10)", "fuel: Σ push ≤ 0.5 (step 9)"):
        assert said in text
    assert "wind (estimated)" in text
    assert text.count("The plan gives way on `wall`") == 2
    assert "nan" not in text


def test_the_plan_file_runs_a_controller_with_memory(file, capsys):
    assert main(["solve", file, "--json"]) == 0
    saved, controller = json.loads(capsys.readouterr().out), SolveOnce(cases.cart())
    assert (saved["cost"], saved["penalty"]) == pytest.approx(
        (controller.plan.cost, controller.plan.penalty)
    )
    means, gains = (
        np.concatenate([saved[k], saved[f"hidden_{k}"]], axis=-1) for k in ("means", "gains")
    )
    A, B, c = (np.array(saved[f"augmented_{key}"]) for key in "ABc")
    predicted, path = means[0], cases.signals()["solve-once"].states[0]
    for k, y in enumerate(path[:-1]):
        estimate = predicted + saved["filter_gains"][k] @ (y - saved["filter_C"][k] @ predicted)
        u = controller.step(k, y)
        free = saved["feedforward"][k] + gains[k] @ (estimate - means[k])
        assert controller.limited[0] or u == pytest.approx(free)
        predicted = A[k] @ estimate + B[k] @ u + c[k]
    assert not controller.limited[0]


def test_a_folder_without_labels_resumes_for_a_problem_that_has_them(tmp_path):
    bare = scenario(risk=0.05).problem
    labelled = bare.replace(model=bare.model.replace(dt=0.1, outputs={"C": [1, 0]}))
    run(bare, out=tmp_path / "study", trials=40)
    manifest = (tmp_path / "study/study.json").read_bytes()
    assert outcome(run(labelled, out=tmp_path / "study")) == outcome(run(bare))
    assert (tmp_path / "study/study.json").read_bytes() == manifest
    assert load_study(tmp_path / "study").trials == 600
    options = {"controllers": ["open-loop"], "trials": 20, "progress": False}
    for problem in (bare, labelled):
        assert run_sweep(problem, "cost.R", [1], out=tmp_path / "sweep", **options).studies[0]
    with pytest.raises(smpc.InputError, match="different scenario"):
        run(labelled.replace(Q_output=1), out=tmp_path / "study")


@pytest.mark.parametrize("command", ["check", "solve", "run"])
def test_the_diagnosis_can_be_skipped(file, capsys, command):
    tight = scenario().with_value("constraints.wall.b", 8)
    with open(file, "w") as target:
        json.dump(tight.document, target)
    assert main([command, file, "--no-diagnosis"]) == 3
    error = capsys.readouterr().err
    assert "Infeasible" in error
    assert "mend" not in error
