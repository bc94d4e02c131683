"""An unknown disturbance, which every controller estimates."""

import numpy as np
import pytest

from controllers import SolveOnce, registry
from experiments import load_scenario, run_study
from plants import LinearPlant, mismatch
from smpc import InputError, Model, Problem
from tests.problems import bundled, closed_loop, rates, with_horizon, within_bounds

FEEDBACK = [name for name in registry.NAMES if not name.startswith("open-loop")]


def disturbed(problem, **disturbance):
    return problem.replace(model=problem.model.replace(disturbance=disturbance))


@pytest.mark.parametrize("name", ["solve-once", "shrinking", "shrinking-recover", "tube"])
def test_the_bounds_hold_when_it_is_drawn_from_its_prior(name):
    problem = disturbed(bundled("converter"), E=[1, 0], cov=0.01)
    run = closed_loop(problem, registry.build(name, problem), 300 if name == "tube" else 2000)
    assert within_bounds(problem, *run)
    assert rates(problem, *run)[~problem.halfspaces.on_input].max() > 0.06


@pytest.mark.parametrize("name", ["solve-once", "shrinking", "shrinking-reset"])
def test_a_fixed_bias_is_learnt(name):
    blind = bundled("converter")
    plant, rows = LinearPlant(blind.model.replace(c=[0.1, 0])), blind.halfspaces
    late = ~rows.on_input & np.isin(rows.step, [5, 6, 7])
    found = [
        rates(problem, *closed_loop(problem, registry.build(name, problem), 2000, plant=plant))[
            late
        ]
        for problem in (blind, disturbed(blind, E=[1, 0], cov=0.01))
    ]
    assert found[0].max() > 0.4
    assert found[1].max() < 0.15


@pytest.mark.parametrize("name", FEEDBACK)
def test_a_steady_side_wind_leaves_no_offset(name):
    blind = with_horizon(bundled("lane-keeping"), 100).replace(QN=0, initial_mean=[0, 0])
    windy = LinearPlant(blind.model.replace(c=[0.02, 0], D=0))
    known = {"initial_cov": 0}
    offsets = [
        closed_loop(problem, registry.build(name, problem), 1, plant=windy)[0][0, 70, 0]
        for problem in (
            blind.replace(**known),
            disturbed(blind, E=[1, 0], cov=4e-4).replace(**known),
        )
    ]
    assert offsets[0] > 0.1
    assert abs(offsets[1]) < 0.02 * offsets[0]


def test_coloured_noise_has_the_planned_spread_and_a_forecast_moves_the_mean():
    disturbance = {"E": 1, "mean": [1, 0, 0, 2, 0], "cov": 0.3, "decay": 0.8, "W": 0.1}
    problem = Problem(
        Model(0.9, 1, 0.2, horizon=5, disturbance=disturbance), initial_mean=0, Q=1, R=2
    )
    controller = SolveOnce(problem)
    states, _ = closed_loop(problem, controller, 40_000)
    np.testing.assert_allclose(states.mean(axis=0), controller.plan.means, atol=0.02)
    np.testing.assert_allclose(states.var(axis=0), controller.plan.covariances[:, 0], rtol=0.03)
    assert controller.plan.hidden_names == ("d0",)


def test_exact_probabilities_and_importance_sampling_cover_it():
    problem = disturbed(bundled("converter"), E=[1, 0], cov=0.01, decay=0.7, W=0.003)
    rare = problem.replace(constraints=problem.constraints[:1])
    options = {"controllers": ["solve-once"], "progress": False, "jobs": 1, "confidence": 0.999}
    for importance in (False, True):
        result = run_study(rare, trials=10_000, importance=importance, **options)["solve-once"]
        assert result.joint.low < result.exact.joint < result.joint.high


def test_a_true_plant_brings_its_own():
    scenario = load_scenario("converter").with_value("disturbance", {"E": [1, 0], "cov": 0.01})
    assert not mismatch(scenario.plant, scenario.problem.model).sentences
    biased = scenario.with_value("true_plant.c", [0.1, 0])
    assert (
        "not drawn from the model's prior"
        in mismatch(biased.plant, biased.problem.model).sentences[-1]
    )
    with pytest.raises(InputError, match=r"disturbance\.decay: .* from -1 to 1"):
        scenario.with_value("disturbance.decay", 1.5)
