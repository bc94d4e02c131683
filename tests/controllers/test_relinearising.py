"""Controllers that linearise again along each trial's own plan."""

import numpy as np
import pytest

from controllers import ShrinkingReset, registry
from experiments import calibrate
from plants import Unicycle
from smpc import ChanceConstraint, NonlinearModel, Problem
from tests.problems import closed_loop, rates

# The heading is uncertain by half a radian, so the first linearisation overrates the progress.
MODEL = NonlinearModel(
    Unicycle(dt=0.3, input_noise=[0.03, 0.05]).step,
    n_states=3,
    n_inputs=2,
    n_noises=2,
    horizon=10,
    guess=[1.5, 0],
    state_names=["x", "y", "heading"],
)
PROBLEM = Problem(
    MODEL,
    initial_mean=[0, 0, 0],
    initial_cov=[0.01, 0.01, 0.25],
    R=1,
    terminal_mean={"x": 4, "y": 0},
    constraints=[ChanceConstraint("arrive", lower={"x": 3.85}, steps=[10], risk=0.02)],
)


@pytest.mark.parametrize(
    "name", ["solve-once", "shrinking", "shrinking-reset", "shrinking-recover"]
)
def test_it_arrives_where_one_linearisation_falls_short(name):
    controller = registry.build(name, PROBLEM)
    states, inputs = closed_loop(PROBLEM, controller, 60)
    rate, shortfall = rates(PROBLEM, states, inputs)[0], 4 - states[:, -1, 0].mean()
    if name in ("solve-once", "shrinking"):
        assert (rate > 0.4, shortfall > 0.2) == (True, True)
    else:
        assert (rate <= 0.02, abs(shortfall) < 0.02) == (True, True)
    assert "nonlinear" in " ".join(controller.caveats())


def test_a_trial_ignores_its_batch_and_its_lost_neighbours():
    controller = ShrinkingReset(PROBLEM)
    together = closed_loop(PROBLEM, controller, 11)[1]
    np.testing.assert_array_equal(closed_loop(PROBLEM, controller, range(9, 10))[1], together[9:10])
    inputs = controller.step(0, [[0, 0, 0.4], [np.nan] * 3])
    np.testing.assert_array_equal(inputs[0], controller.step(0, [0, 0, 0.4]))
    assert np.isnan(inputs[1]).all()


def test_the_forecast_of_a_settled_plan_is_the_nonlinear_path():
    calm, x = ShrinkingReset(PROBLEM), np.array([0, 0, 0.6])
    path = []
    for k in range(10):
        path.append(x)
        x = MODEL.step(k, x, calm.step(k, x), np.zeros(2))
        if k == 4:
            expected = calm.forecast()[0]
    np.testing.assert_allclose(expected, [*path[4:], x], atol=0.01)


def test_calibration_mends_the_rate_of_one_linearisation():
    free = PROBLEM.replace(terminal_mean={"y": 0})
    found = calibrate(free, "solve-once", 0.35, trials=2000, progress=False, jobs=1)
    assert found.own_rate > 0.5
    assert 0.25 < found.rate < found.upper <= 0.35
