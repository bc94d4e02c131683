"""Verdicts go by what was asked, wherever the origin lies."""

import json

import numpy as np
import pytest

from experiments import load_study
from experiments.cli import main
from experiments.simulation.chunk import pack, unpack
from smpc import ChanceConstraint, InputError, Model, Obstacle, Problem
from tests.experiments.helpers import contents, run

pytestmark = pytest.mark.usefixtures("no_report")

# Demand is 29 a day, and the model expects 22. No order comes near its hard limit.
STOCK = """
horizon = 30
plant = { A = 1, B = 1, c = -22, D = 14, delay = 3 }
initial = { mean = 160, input = 22 }
cost = { Q = 0.00025, reference = -100, R = 1e-4 }
true_plant = { c = -29 }
constraints = [
    { name = "service", lower = 0, risk = 0.05 },
    { name = "order", on = "input", lower = 0, risk = 0.05, hard = true },
]
"""


def far_problems(origin):
    drifting = Model([[1, 0.1], [0, 1]], [0, 1], [0, 0.02], horizon=10)
    crate = {"lower": [origin - 0.5, origin - 5], "upper": [origin + 5] * 2, "between_steps": False}
    return {
        "total": Problem(
            Model(1, 1, 0.01, horizon=10),
            **{"initial_mean": origin, "reference": origin + 1, "Q": 1, "R": 1},
            constraints=[ChanceConstraint("sum", upper=11 * origin + 5, total=True, risk=0.1)],
        ),
        "position": Problem(
            drifting,
            **{"initial_mean": [origin, 0], "reference": [origin + 1, 0], "Q": [100, 0], "R": 1},
            constraints=[ChanceConstraint("wall", [1, 0], origin + 0.5, risk=0.1, steps=[8])],
        ),
        "obstacle": Problem(
            Model(np.eye(2), np.eye(2), 0.003, horizon=4),
            **{"initial_mean": [origin - 1, origin], "reference": [origin] * 2, "Q": 1, "R": 1},
            obstacles=[Obstacle("crate", **crate, risk=0.1)],
        ),
    }


@pytest.mark.parametrize("kind", ["total", "position", "obstacle"])
def test_an_active_row_has_its_risk_at_a_far_origin(kind):
    study = run(far_problems(1e5)[kind], controllers=["solve-once", "shrinking"], trials=1500)
    for result in study.results.values():
        assert result.constraints.rate.max() == pytest.approx(0.1, abs=0.025)


def test_a_missed_target_shows_at_a_far_origin():
    problem = Problem(Model(1, 1, 0.01, horizon=5), initial_mean=1e5, R=1, terminal_mean=1e5 + 1)
    drifting = run(problem, plant=problem.model.replace(c=0.03), controllers=["open-loop"])
    assert drifting["open-loop"].terminal.missed == ("mean",)
    assert run(problem, controllers=["open-loop"])["open-loop"].terminal.missed == ()


def test_a_slight_mismatch_shows_at_a_far_origin():
    model = Model(0.5, 1, 0.01, c=5e6, horizon=5)
    problem = Problem(model, initial_mean=1e7, R=1)
    assert run(problem, plant=model.replace(c=5e6 + 0.002), trials=5).mismatch


def test_a_hard_limit_hides_no_excess(tmp_path, capsys):
    (file := tmp_path / "stock.toml").write_text(STOCK)
    options = ["--controllers", "shrinking-reset", "--trials", "200", "--jobs", "1"]
    assert (
        main(["run", str(file), *options, "--out", str(tmp_path / "s"), "--fail-on-exceeds"]) == 1
    )
    assert "A risk bound EXCEEDED: shrinking-reset" in capsys.readouterr().out
    result = load_study(tmp_path / "s")["shrinking-reset"]
    last = result.constraints[-1]
    assert (last.verdict, last.risk, last.bound) == ("exceeds", 0.05, 1)
    assert len(tuple(last)) == 6


def test_an_excess_within_the_proved_bound_is_explained():
    wall = ChanceConstraint("wall", 1, 0.3, risk=0.02, steps=[1, 2])
    brakes = ChanceConstraint("brakes", -1, 0.4, risk=0.2, on="input", hard=True)
    known = {"initial_mean": 0, "initial_cov": 0.09, "Q": 1, "R": 0.01, "reference": 1}
    problem = Problem(Model(1, 1, 0.01, horizon=2), **known, constraints=[wall, brakes])
    study = run(problem, controllers=["solve-once"], trials=5000)
    joint = study["solve-once"].joint
    assert (joint.risk, joint.bound) == pytest.approx((0.04, 0.44))
    assert "exceeds a stated risk, but not what its guarantee proves" in " ".join(
        str(study).split()
    )


@pytest.mark.parametrize("spread", [None, {"Q": 1}])
def test_a_tube_without_feedback_says_so(spread, caplog):
    warm = ChanceConstraint("warm", lower=20, risk=0.05)
    cost = {"R": 0.001, "input_price": 0.3, "spread": spread}
    problem = Problem(Model(0.95, 1, 0.2, horizon=8), initial_mean=21, **cost, constraints=[warm])
    study = run(problem, controllers=["tube"], trials=5)
    for text in (str(study), caplog.text):
        assert ("`tube` runs in open loop" in text) == (spread is None)
    assert (np.ptp(study["tube"].inputs, axis=0).max() > 0.01) == (spread is not None)


@pytest.mark.parametrize("missed", [False, True])
def test_an_earlier_release_that_missed_violations_opens_but_does_not_resume(tmp_path, missed):
    problem = far_problems(1e5)["total"]
    run(problem, trials=100, out=tmp_path)
    manifest = json.loads((tmp_path / "study.json").read_text())
    del manifest["revision"]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    if not missed:
        assert not run(problem, trials=120, out=tmp_path).warnings
        return
    for path in (tmp_path / "chunks").glob("*.npz"):
        arrays = unpack(path.read_bytes())
        path.write_bytes(pack(arrays | {"1/violated": 0 * arrays["1/violated"]}))
    before = contents(tmp_path)
    assert "`solve-once` are too low" in load_study(tmp_path).warnings[0]
    with pytest.raises(InputError, match="earlier release counted too few"):
        run(problem, trials=120, out=tmp_path)
    assert contents(tmp_path) == before
