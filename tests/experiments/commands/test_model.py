"""Dynamics that are code, and routes, from the command line to a stored study."""

import numpy as np
import pytest

from experiments import load_study
from experiments.cli import main
from smpc import InputError, Model, Problem, solve

pytestmark = pytest.mark.usefixtures("no_report")

SCENARIO = """
horizon = 6
plant = { state_names = ["x"], input_names = ["u"] }
initial = { mean = 1 }
cost = { Q = 1, R = 1 }
constraints = [{ lower = 0.3, risk = 0.1 }]
"""
CODE = """
import numpy as np, smpc
print("loaded")
def step(k, x, u, w):
    return x + 0.5 * np.sin(x) + u + 0.05 * w
model = smpc.NonlinearModel(step, n_states=1, n_inputs=1, n_noises=1, horizon=99)
"""


@pytest.mark.parametrize("name", ["step", "model"])
def test_a_study_of_ones_own_model_opens_without_it(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.toml").write_text(SCENARIO)
    (tmp_path / "own.py").write_text(CODE)
    command = f"run own.toml --model own.py:{name} --controllers solve-once --out s --json --trials"
    assert main([*command.split(), "200"]) == main([*command.split(), "400"]) == 0
    assert "loaded" not in capsys.readouterr().out

    (tmp_path / "own.py").write_text(CODE.replace("0.5 *", "0.6 *"))
    assert main([*command.split(), "600"]) == 2
    assert "different code for the model" in capsys.readouterr().err

    (tmp_path / "own.py").unlink()
    study = load_study("s")
    result = study["solve-once"]
    assert result.constraints.rate.max() == pytest.approx(0.1, abs=0.05)
    np.testing.assert_allclose(
        study.problem.model.A[:, 0, 0], 1 + np.cos(result.plan.means[:-1, 0]) / 2, atol=1e-4
    )
    with pytest.raises(InputError, match="needs the user's code"):
        study.replay("solve-once")


def test_a_file_names_no_code(tmp_path, capsys):
    (tmp_path / "own.toml").write_text(
        SCENARIO.replace("plant = {", 'plant = { model = "own.py:step",')
    )
    assert main(["check", str(tmp_path / "own.toml")]) == 2
    assert "never runs code, so give your own with --model" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["double-slit", "drag"])
def test_a_stored_study_keeps_its_route_and_replays(name, tmp_path):
    assert (
        main(["run", name, "--controllers", "shrinking", "--trials", "20", "--out", str(tmp_path)])
        == 0
    )
    study = load_study(tmp_path)
    plan = study["shrinking"].plan
    assert (plan.gap, plan.linearizations > 0) == (
        (0, False) if name == "double-slit" else (None, True)
    )
    np.testing.assert_allclose(study.replay("shrinking", 3).states, study["shrinking"].states[3])


ODE = """
horizon = 8
initial = { mean = [3, 0] }
terminal = { mean = [-3, 0] }
cost = { R = 1, spread = { Q = 1 } }

[plant]
state_names = ["angle", "rate"]
input_names = ["torque"]
angles = "angle"
state_guess = { angle = 3.1 }
dt = 0.2
D = [0, 0.1]
noise_scale = 0.5
"""


def test_an_ode_takes_its_period_and_noise_from_the_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("def ode(t, x, u):\n    return [x[1], u[0]]")
    (tmp_path / "own.toml").write_text(ODE)
    command = "run own.toml --model own.py:ode --controllers solve-once --out s --trials"
    assert main([*command.split(), "20"]) == main([*command.split(), "40"]) == 0
    exact = Model.from_continuous([[0, 1], [0, 0]], [0, 1], [0, 0.05], dt=0.2, horizon=8)
    ends = {"initial_mean": [3, 0], "terminal_mean": [2 * np.pi - 3, 0]}
    expected, study = solve(Problem(exact, R=1, spread={"Q": 1}, **ends)), load_study("s")
    assert study["solve-once"].plan.cost == pytest.approx(expected.cost, rel=1e-4)
    np.testing.assert_allclose(study.problem.terminal_mean, ends["terminal_mean"])

    (tmp_path / "own.toml").write_text(ODE.replace("dt = 0.2", ""))
    assert main(["check", "own.toml", "--model", "own.py:ode"]) == 2
    assert "plant.dt: is missing" in capsys.readouterr().err
