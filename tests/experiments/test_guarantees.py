"""The controllers in closed loop, as a study judges them."""

import numpy as np
import pytest

from controllers import SolveOnce
from plants import LinearPlant
from tests.experiments.helpers import run, scenario


@pytest.fixture(scope="module")
def vehicle():
    names = ["open-loop", "solve-once", "shrinking"]
    return run(scenario("vehicle", 0.05), controllers=names, trials=3000)


@pytest.mark.parametrize("name", ["solve-once", "shrinking"])
def test_feedback_keeps_every_bound_and_uses_the_active_ones(vehicle, name):
    result = vehicle[name]
    assert result.verdict == "consistent"
    assert result.constraints.rate.max() == pytest.approx(0.05, abs=0.012)
    assert result.terminal.mean_verdict == "consistent"
    assert result.terminal.cov_verdict != "exceeds"
    assert not result.caveats


def test_open_loop_exceeds(vehicle):
    assert vehicle["open-loop"].verdict == vehicle["open-loop"].terminal.cov_verdict == "exceeds"


def test_too_little_tightening_is_caught():
    loose = SolveOnce(scenario("vehicle", 0.1).problem)
    result = run(scenario("vehicle", 0.05), controllers={"loose": loose}, trials=3000)["loose"]
    assert result.verdict == "exceeds"
    assert "another problem" in result.caveats[0]
    assert result.exact is None


def test_shrinking_costs_less_on_the_same_noise():
    result = run(scenario(), controllers=["solve-once", "shrinking"], trials=2000)["shrinking"]
    assert result.cost_difference.mean == pytest.approx(-0.065, abs=0.01)
    assert result.cost_difference.high < 0


def test_nearly_all_resolves_of_the_vehicle_are_certified():
    solves = run(scenario("vehicle"), controllers=["shrinking"], trials=300)["shrinking"].solves
    assert solves["total"] == 300 * 20
    assert solves["adopted"] + solves["kept_costlier"] >= 0.95 * solves["total"]


def test_the_table_says_when_the_plant_is_not_the_model():
    noisier = run(scenario().with_value("true_plant.noise_scale", 2))
    assert "scaled by 2" in str(noisier)
    assert noisier["solve-once"].exact is None
    heavy = run(scenario().with_value("true_plant.noise", "laplace"))
    assert "Laplace" in str(heavy)
    assert "No guarantee for `solve-once`" in str(heavy)
    assert heavy["solve-once"].exact is None


def test_a_plant_of_its_own_noise_width_gets_that_noise():
    model = scenario().problem.model

    def wide(k, x, u, w):
        return LinearPlant(model).step(k, x, u, (w[:, :2] + w[:, 2:]) / np.sqrt(2))

    wide.n_noises, wide.batched = 4, True
    result = run(scenario(), plant=wide, trials=4000, importance=True)["solve-once"]
    assert result.constraints[3].rate == pytest.approx(0.001, rel=0.2)
