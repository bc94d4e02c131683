"""What every controller does when it is stepped."""

import pickle

import numpy as np
import pytest

from controllers import registry
from smpc import InputError
from tests.problems import bundled, closed_loop

# No fixed inputs keep these risks.
NAMES = [name for name in registry.NAMES if name != registry.SAFE_OPEN_LOOP]


@pytest.fixture(scope="module", params=NAMES)
def controller(request):
    return registry.build(request.param, bundled("vehicle"))


def test_a_trial_does_not_depend_on_its_batch_or_on_earlier_ones(controller):
    _, together = closed_loop(controller.problem, controller, 12)
    _, apart = closed_loop(controller.problem, controller, range(7, 9))
    _, copied = closed_loop(
        controller.problem, pickle.loads(pickle.dumps(controller)), range(11, 12)
    )
    np.testing.assert_array_equal(apart, together[7:9])
    np.testing.assert_array_equal(copied, together[11:])


def test_one_state_alone_works_in_a_users_loop(controller):
    states, inputs = closed_loop(controller.problem, controller, 1)
    again = [controller.step(k, list(x)) for k, x in enumerate(states[0, :-1])]
    np.testing.assert_array_equal(again, inputs[0])


def test_a_missing_measurement_spoils_only_its_own_trial(controller):
    states = np.array([controller.problem.initial_mean, [np.nan] * 4])
    inputs = controller.step(0, states)
    assert np.isnan(inputs[1]).all()
    np.testing.assert_array_equal(inputs[0], controller.step(0, states[0]))


def test_misuse_is_refused(controller):
    x = controller.problem.initial_mean
    controller.step(0, x)
    for k, given, message in [
        (2, x, "in order"),
        (20, x, "0..19"),
        (1, x[:3], r"\(4,\)"),
        (1, [x, x], "at step 0"),
    ]:
        with pytest.raises(InputError, match=message):
            controller.step(k, given)


@pytest.mark.parametrize("name", ["shrinking", "shrinking-reset", "tube"])
def test_a_forecast_starts_at_the_state_and_follows_the_input(name):
    problem = bundled("converter")
    controller, model = registry.build(name, problem), problem.model
    controller.step(0, problem.initial_mean)
    u = controller.step(1, x := np.array([2.6, 4.5]))
    means, covariances = controller.forecast()
    np.testing.assert_allclose(means[:2], [x, model.A[1] @ x + model.B[1] @ u])
    np.testing.assert_allclose(covariances[:2], [np.zeros((2, 2)), model.D[1] @ model.D[1].T])
    assert len(means) == 11
