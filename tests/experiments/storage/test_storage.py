import csv
import errno
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from controllers import Shrinking
from experiments import load_study
from experiments.storage import files
from experiments.user_code.fingerprint import fingerprint
from smpc import InputError, SmpcError
from tests.experiments.helpers import (
    PLANT_FILE,
    SMPC,
    contents,
    counts,
    outcome,
    run,
    scenario,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("no_report")

STORED = Path(__file__).parent / "format-1"


def chunk_files(folder):
    return sorted((folder / "chunks").glob("*.npz"))


@pytest.mark.parametrize("importance", [False, True])
def test_a_loaded_study_is_the_one_that_was_run(tmp_path, importance):
    study = run(out=tmp_path, importance=importance, confidence=0.9)
    loaded = load_study(tmp_path)
    assert (
        loaded.summary() == study.summary() == json.loads((tmp_path / "summary.json").read_text())
    )
    assert str(loaded) == str(study)
    np.testing.assert_array_equal(loaded["solve-once"].plan.gains, study["solve-once"].plan.gains)
    np.testing.assert_array_equal(loaded["open-loop"].states, study["open-loop"].states)
    np.testing.assert_array_equal(
        loaded.replay("open-loop", 7).states, study["open-loop"].states[7]
    )
    rows = list(csv.DictReader((tmp_path / "rates.csv").read_text().splitlines()))
    assert [int(row["violations"]) for row in rows[11:]] == counts(study)["solve-once"][2:]


def test_a_study_of_format_1_opens_and_its_seed_means_the_same():
    study, saved = load_study(STORED), json.loads((STORED / "summary.json").read_text())
    again = run(scenario(risk=0.05), trials=40, seed=7)
    assert counts(study).items() >= counts(again).items()
    assert study["shrinking"].solves == saved["controllers"]["shrinking"]["solves"]
    for name, result in study.results.items():
        assert result.joint.violations == saved["controllers"][name]["joint"]["violations"]
        assert result.cost.mean == pytest.approx(saved["controllers"][name]["cost_mean"])
    np.testing.assert_allclose(study["open-loop"].states, again["open-loop"].states[:5], atol=1e-8)


@pytest.mark.parametrize("first", [2000, 333])
def test_extending_adds_only_the_missing_trials(tmp_path, first):
    run(out=tmp_path, trials=first)
    before = {path: path.stat().st_ino for path in chunk_files(tmp_path)}
    assert outcome(run(out=tmp_path, trials=4000)) == outcome(run(trials=4000))
    assert all(path.stat().st_ino == inode for path, inode in before.items())
    assert sum(len(np.load(path)["weights"]) for path in chunk_files(tmp_path)) == 4000


def test_a_killed_study_resumes(tmp_path, cart):
    out, flags = tmp_path / "study", ["--controllers", "open-loop,solve-once", "--trials", "3000"]
    command = [*SMPC, "run", "double-integrator", *flags, "--plant", cart, "--out", out]
    process = subprocess.Popen([*command, "--jobs", "1"], env=os.environ | {"CART_PAUSE": "0.02"})
    try:
        wait_for(lambda: len(chunk_files(out)) >= 2)
        with pytest.raises(InputError, match="another run is writing"):
            run(scenario(), plant=cart, trials=3000, out=out)
    finally:
        process.kill()
        process.wait()
    unfinished = load_study(out)
    assert 100 <= unfinished.trials < 3000
    assert "did not finish" in str(unfinished)
    resumed = run(scenario(), plant=cart, trials=3000, out=out)
    assert outcome(resumed) == outcome(run(scenario(), plant=cart, trials=3000))


@pytest.mark.parametrize(("stop", "error"), [("bug", InputError), ("ctrl-c", KeyboardInterrupt)])
def test_finished_chunks_outlive_a_failure(tmp_path, cart, monkeypatch, stop, error):
    monkeypatch.setenv("CART_STOP", stop)
    with pytest.raises(error, match="100 finished trials are kept"):
        run(plant=cart, out=tmp_path / "study")
    monkeypatch.delenv("CART_STOP")
    assert run(plant=cart, out=tmp_path / "study", trials=50).trials == 50
    assert counts(run(plant=cart, out=tmp_path / "study")) == counts(run())


def test_code_that_never_finished_a_chunk_may_be_mended(tmp_path):
    with pytest.raises(InputError, match="step 0"):
        run(controllers={"mine": lambda k, x: x}, out=tmp_path)
    run(controllers={"mine": lambda k, x: x[:, 0] * 0}, out=tmp_path)
    assert load_study(tmp_path).trials == 600


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: {"seed": 1}, "seed 0, not 1"),
        (lambda: {"given": scenario()}, "different scenario .`constraints` differs"),
        (lambda: {"controllers": ["solve-once"]}, "other controllers"),
        (lambda: {"importance": True}, "importance False, not True"),
        (lambda: {"trials": 100}, "holds 600 trials"),
        (lambda: {"plant": lambda k, x, u, w: x}, "different code for the plant"),
    ],
)
def test_another_study_is_refused_and_left_intact(tmp_path, change, message):
    run(out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(out=tmp_path, **change())
    assert contents(tmp_path) == before


def test_what_is_not_a_study_is_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        run(out=tmp_path)
    with pytest.raises(InputError, match="is a file"):
        run(out=tmp_path / "thesis.tex")
    with pytest.raises(InputError, match="is not a study"):
        load_study(tmp_path)
    assert os.listdir(tmp_path) == ["thesis.tex"]


def test_edited_code_is_noticed_and_a_comment_is_not(tmp_path, cart):
    out, source = tmp_path / "study", tmp_path / "cart.py"
    run(plant=cart, out=out)
    source.write_text("# A remark.\n" + PLANT_FILE)
    assert run(plant=cart, out=out, trials=700).trials == 700
    # Neither edit changes the first trials.
    for old, new in [("len(x) > 100", "len(x) > 200"), ("NOISE = 0.01", "NOISE = 0.01 + 1e-15")]:
        source.write_text(PLANT_FILE.replace(old, new))
        with pytest.raises(InputError, match="different code for the plant"):
            run(plant=cart, out=out, trials=800)


def test_a_changed_parameter_is_noticed_by_its_effect(tmp_path):
    parameters = {"gain": -0.1}

    def law(k, x):
        return parameters["gain"] * x[:, 1]

    run(controllers=[law], out=tmp_path)
    parameters["gain"] = -0.1001
    with pytest.raises(InputError, match="trials of `law` that now come out differently"):
        run(controllers=[law], out=tmp_path)


def test_a_fingerprint_covers_parameters_and_not_memory():
    class Integrator:
        def __init__(self, limit):
            self.limit, self.total = limit, 0.0

        def step(self, k, x):
            self.total = np.minimum(x[:, 0] + (self.total if k else 0), self.limit)
            return self.total

    used = Integrator(5)
    used.step(0, np.ones((3, 2)))
    assert fingerprint(used) == fingerprint(Integrator(5)) != fingerprint(Integrator(6))


def test_opening_a_study_needs_none_of_the_users_code(tmp_path, cart):
    study = run(plant=cart, out=tmp_path / "study")
    (tmp_path / "cart.py").write_text("raise SystemExit")
    loaded = load_study(tmp_path / "study")
    assert outcome(loaded) == outcome(study)
    with pytest.raises(InputError, match="needs the user's code"):
        loaded.replay("solve-once")


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: path.write_bytes(path.read_bytes()[:-40]),
        lambda path: path.write_bytes(b""),
        lambda path: shutil.copy(chunk_files(path.parents[1])[0], path),
        lambda path: np.savez(path, weights=np.array([print], object)),
    ],
)
def test_a_damaged_chunk_is_named_and_recomputed(tmp_path, caplog, damage):
    expected = outcome(run(out=tmp_path))
    damage(victim := chunk_files(tmp_path)[2])
    with pytest.raises(InputError, match=f"{victim.name}: is damaged"):
        load_study(tmp_path)
    assert outcome(run(out=tmp_path)) == expected
    assert victim.name in caplog.text


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("study.json", lambda b: b.replace(b'"format": 1', b'"format": 2'), "a newer release"),
        ("study.json", lambda b: b.replace(b'"seed": 0', b'"seed": 1'), "edited or damaged"),
        ("study.json", lambda b: b[:50], "damaged"),
        (
            "summary.json",
            lambda b: b.replace(b'"trials": 600', b'"trials": 700'),
            "600 on is missing",
        ),
        ("plans.npz", lambda b: b[:50], "running the study again rewrites it"),
    ],
)
def test_other_damage_is_named(tmp_path, name, edit, message):
    run(out=tmp_path)
    (tmp_path / name).write_bytes(edit((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_study(tmp_path)


def test_a_full_disk_loses_no_finished_chunk(tmp_path, monkeypatch):
    def fsync(_):
        if len(chunk_files(tmp_path)) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(SmpcError, match="the disk is full\n260 finished trials are kept"):
            run(out=tmp_path)
    assert len(os.listdir(tmp_path / "chunks")) == 3
    assert outcome(run(out=tmp_path)) == outcome(run())


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", " +x", "-x", "@x", "\tx", 'a,"b"\nc', "Δv"]
    files.write_csv(tmp_path / "t.csv", [{"name": n, "x": -1.5} for n in names], ["name", "x"])
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    assert rows == [["'" * (i < 5) + name, "-1.5"] for i, name in enumerate(names)]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, caplog, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    assert [run(out=tmp_path, trials=trials).trials for trials in (20, 40)] == [20, 40]
    assert caplog.text.count("has no locks") == 2


@pytest.mark.parametrize(("controller", "trial"), [("shrinking", 33), ("open-loop", 5000)])
def test_a_replay_notices_another_stream_of_noise(monkeypatch, controller, trial):
    study = load_study(STORED)
    assert study.replay(controller, trial).states.shape == (11, 2)
    monkeypatch.setattr(np.random, "PCG64", np.random.PCG64DXSM)
    with pytest.raises(InputError, match="NumPy draws other noise"):
        study.replay(controller, trial)


class Damped(Shrinking):
    def __init__(self, problem, share):
        super().__init__(problem)
        self.share = share

    def step(self, k, measurements):
        return self.share * super().step(k, measurements)


def test_the_digest_of_a_subclass_leaves_out_the_state_of_its_base():
    fresh, used = (Damped(scenario().problem, 0.9) for _ in range(2))
    used.step(0, [0, 8])
    assert fingerprint(fresh) == fingerprint(used) != fingerprint(Damped(scenario().problem, 0.8))


def test_a_subclass_that_an_earlier_release_digested_resumes_if_its_trials_repeat(
    tmp_path, monkeypatch
):
    def study(share, trials):
        own = {"own": Damped(scenario().problem, share)}
        return run(scenario(), controllers=own, trials=trials, out=tmp_path)

    with monkeypatch.context() as earlier:
        earlier.setattr("experiments.preparation.fingerprint", lambda _: "of another kind")
        study(0.9, 20)
    with pytest.raises(InputError, match="different code"):
        study(0.9, 30)
    manifest = json.loads((tmp_path / "study.json").read_text())
    del manifest["revision"]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="now come out differently"):
        study(0.8, 30)
    assert study(0.9, 30).trials == 30
