import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from experiments.scenario import BUNDLED, load_scenario, problem_document, scenario_from_document
from plants import mismatch
from smpc import ChanceConstraint, InputError, Model, Problem


@pytest.mark.parametrize("name", BUNDLED)
def test_a_document_rebuilds_its_scenario_from_strict_json(name):
    scenario = load_scenario(name)
    again = scenario_from_document(json.loads(json.dumps(scenario.document, allow_nan=False)))
    assert again.document == scenario.document
    assert problem_document(again.problem) == problem_document(scenario.problem)
    assert scenario.problem.name == name


def test_a_problem_from_python_survives_as_a_document():
    rng = np.random.default_rng(0)
    model = Model(*rng.normal(size=(2, 3, 2, 2)), W=[1, 2], c=[1, 2], C=[1, 0], V=0.1, horizon=3)
    constraints = [
        ChanceConstraint("a", rng.normal(size=(2, 3, 2)), 1, risk=[0.1, 0.2, 0.3], steps=[3, 1]),
        ChanceConstraint.box(
            "b",
            -1,
            [1, np.inf],
            joint_risk=0.1,
            on="input",
            tightening="cantelli",
            allocation="iterative",
        ),
    ]
    problem = Problem(
        model,
        initial_mean=[1, 2],
        Q=lambda k: k,
        R=1,
        QN=3,
        reference=rng.normal(size=(4, 2)),
        terminal_cov=5,
        constraints=constraints,
    )
    again = scenario_from_document(json.loads(json.dumps(problem_document(problem)))).problem
    for part in (lambda p: p, lambda p: p.model, lambda p: p.halfspaces):
        for key, value in vars(part(problem)).items():
            if isinstance(value, np.ndarray):
                assert_array_equal(getattr(part(again), key), value, key)
    assert again.constraints[1].allocation == "iterative"


@pytest.mark.parametrize(
    "changes",
    [
        {"plant.B": [0.125, 0.5]},
        {"plant.D": 0.1},
        {"plant.D": 0.05, "plant.noise_scale": 2},
        {"plant.A": [[[1, 0.5], [0, 1]]] * 3},
        {"initial.mean": [[1], [0]]},
        {"initial.cov": [0.02, 0.01]},
        {"initial.cov": [[0.02], [0.01]]},
        {"initial.cov": [[0.02, 1e-12], [-1e-12, 0.01]]},
        {"cost.Q": 1, "cost.R": 2},
        {"horizon": 3.0, "format": 1, "terminal": None},
        {"constraints": {"name": "wall", "a": [1, 0], "b": 2, "risk": 0.01}},
    ],
)
def test_short_forms_give_the_clean_result(load, changes):
    assert load(changes) == load()


@pytest.mark.parametrize(
    "sides",
    [
        {"lower": [-1, -np.inf], "upper": [2, 3]},
        {"lower": [-1, None], "upper": [[2], [3]]},
        {"lower": [-1, "-inf"], "upper": [2, 3]},
        {"lower": {"x0": -1}, "upper": {"x1": 3, "x0": 2}},
    ],
)
def test_box_forms(load, sides):
    (box,) = load({"constraints": [sides | {"risk": 0.1}]})["constraints"]
    assert (box["a"], box["b"]) == ([[1, 0], [0, 1], [-1, 0]], [2, 3, 1])


def test_a_box_that_moves(load):
    entry = {"lower": {"x1": 0}, "upper": {"x1": [4, 3, 2, 1]}, "risk": 0.1}
    assert load({"constraints": [entry]})["constraints"][0]["b"] == [[4, 0], [3, 0], [2, 0], [1, 0]]


def test_a_continuous_plant_and_its_true_matrices_are_both_sampled(document):
    document["plant"] = {"A": [[0, 1], [0, 0]], "B": [0, 1], "continuous": True, "dt": 0.5}
    scenario = scenario_from_document(document | {"true_plant": {"B": [0, 2]}})
    assert_allclose(scenario.problem.model.B[0], [[0.125], [0.5]])
    assert_allclose(scenario.plant.model.B[0], [[0.25], [1]])


def test_the_true_plant_table_changes_the_plant_and_not_the_model(document):
    table = {"W": 4, "noise": "uniform", "noise_scale": 0.5, "input_upper": {"u0": 2}}
    scenario = scenario_from_document(document | {"true_plant": table})
    step = scenario.plant.step(0, np.zeros((1, 2)), np.array([[9.0]]), np.array([[40.0, 0]]))
    assert_allclose(step, [[0.25 + 3**0.5, 1]])
    assert scenario.problem.model.D.max() == 0.1
    assert len(mismatch(scenario.plant, scenario.problem.model).sentences) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial.cov": [[1, 2], [2, 1]]}, "initial.cov: is not positive semidefinite"),
        ({"terminal.cov": [[1, 0.5], [0, 1]]}, "terminal.cov: is not symmetric"),
        ({"terminal.mean": [1, 2, 3]}, "terminal.mean: must have 2 entries"),
        ({"cost.Q": [[1, 0]]}, "cost.Q: must be 2×2, got 1×2"),
        ({"plant.B": [[0, 1]]}, "plant.B: must have 2 row(s), got 1×2"),
        ({"cost.R": 0}, "cost.R: is not positive definite"),
        ({"cost.R": None}, "cost.R: is missing"),
        ({"plant.A": [[1, 0], [0]]}, "plant.A: its rows have different lengths"),
        ({"plant.A": [[1, True], [0, 1]]}, "plant.A[0][1]: must be a number, got True"),
        ({"plant.A": [[1, np.nan], [0, 1]]}, "plant.A[0][1]: must be finite"),
        ({"plant.A": [[1, 1e99], [0, 1]]}, "plant.A[0][1]: must be at most 1e+60"),
        ({"plant.D": "0.1"}, "plant.D: must be a number, got '0.1'; remove the quotes"),
        ({"plant.dt": 0.1}, "plant.dt: needs `continuous = true`"),
        ({"plant.C": [1, 0]}, "plant.C: is not a known key here. Did you mean `c`? `C` belongs in"),
        ({"plant.horizon": 3}, "plant.horizon: is not a known key here. It belongs in the top"),
        ({"sensor.C": [1, 0], "sensor.V": -1}, "sensor.V: is not positive semidefinite"),
        ({"horizn": 3}, "horizn: is not a known key. Did you mean `horizon`?"),
        ({"cost.q": 1}, "cost.q: is not a known key. Did you mean `Q`?"),
        ({"initial.sigma": 1}, "initial.sigma: is not a known key. Did you mean `cov`?"),
        ({"constraints.risk": 0.5}, "constraints.wall.risk: must lie strictly between"),
        ({"constraints.steps": [4]}, "constraints.wall.steps: states have steps 0..3"),
        ({"constraints.upper": 1}, "constraints.wall.a: give either a and b, or lower and upper"),
        ({"constraints": [{"name": "b", "upper": [1], "risk": 0.1}]}, "constraints.b.upper: must"),
        ({"true_plant.A": [[1]]}, "true_plant.A: must be 2×2"),
        ({"true_plant.B": [[1, 0], [0, 1]]}, "true_plant.B: must be 2×1"),
        ({"true_plant.noise": "student-t"}, "true_plant.dof: is missing"),
        ({"format": 2, "novelty": 1}, "format: is 2, but this release reads 1"),
    ],
)
def test_errors_name_the_key_of_the_file(load, changes, message):
    with pytest.raises(InputError, match="^" + re.escape(message)):
        load(changes)


def test_with_value_changes_a_copy():
    vehicle = load_scenario("vehicle")
    risks = {"upper": [0.0005, 0.1], "0": [0.1, 0.0005], "*": [0.1, 0.1]}
    for which, expected in risks.items():
        changed = vehicle.with_value(f"constraints.{which}.risk", np.float64(0.1))
        assert [entry.risk for entry in changed.problem.constraints] == expected
    assert vehicle.with_value("initial.mean[1]", 2).problem.initial_mean[1] == 2
    assert vehicle.with_value("terminal.cov", None).problem.terminal_cov is None
    assert vehicle.with_value("true_plant.noise_scale", 3).plant.noise_scale == 3
    assert vehicle.document == load_scenario("vehicle").document


@pytest.mark.parametrize("path", ["constraints.uper.risk", "initial.mean.4", "cost.R.0", "a.b", ""])
def test_with_value_refuses_a_path_that_leads_nowhere(path):
    with pytest.raises(InputError):
        load_scenario("vehicle").with_value(path, 0.1)
