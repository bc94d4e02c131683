import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from plants import LinearPlant, Unicycle, linearize, nominal_states
from smpc import InputError, Model


def pendulum(k, x, u, w):
    return [x[0] + 0.1 * x[1], x[1] - np.sin(x[0]) + u[0] * (1 + 0.2 * w[0])]


pendulum.n_noises = 1


def test_jacobians_match_the_closed_form_and_the_model_is_exact_on_the_trajectory():
    inputs = np.linspace(0.5, 1, 5)
    states = nominal_states(pendulum, [1, 0], inputs)
    model = linearize(pendulum, states, inputs, state_names=["angle", "rate"])
    for k, u in enumerate(inputs):
        assert_allclose(model.A[k], [[1, 0.1], [-np.cos(states[k, 0]), 1]], atol=1e-9)
        assert_allclose(np.c_[model.B[k], model.D[k]], [[0, 0], [1, 0.2 * u]], atol=1e-9)
    assert_allclose(nominal_states(model, [1, 0], inputs), states, atol=1e-12)
    assert model.state_names == ("angle", "rate")


def test_tiny_noise_beside_large_states_is_recovered():
    model = Model([[1, 4], [0, 1]], [8, 4], [1e-4, 5e-8], c=[1, 2], horizon=2)
    found = linearize(LinearPlant(model), [[100, 30]] * 3, [1, 1])
    for key in "ABDc":
        assert_allclose(getattr(found, key), getattr(model, key), rtol=1e-4)


@pytest.mark.parametrize("turn", [0.0, 1.3])
def test_the_unicycle_follows_its_differential_equation(turn):
    start, speed = [1, 2, 0.4], 2.0
    end = solve_ivp(
        lambda t, x: [speed * np.cos(x[2]), speed * np.sin(x[2]), turn],
        (0, 0.7),
        start,
        rtol=1e-11,
        atol=1e-11,
    ).y[:, -1]
    robot = Unicycle(dt=0.7, input_noise=[0.5, 0.1])
    got = robot.step(
        0, np.array([start]), np.array([[speed - 0.5, turn + 0.1]]), np.array([[1, -1]])
    )
    assert_allclose(got, [end], rtol=1e-8)


def test_a_plant_that_fails_is_reported_with_its_step():
    with pytest.raises(InputError, match="ZeroDivisionError at step 2"):
        nominal_states(lambda k, x, u, w: x + 1 / (k - 2), [0], [0, 0, 0])
    with pytest.raises(InputError, match="not finite"):
        linearize(lambda k, x, u, w: np.where(x < 0, np.nan, x), [[0], [0]], [0])


def test_the_width_of_a_functions_noise():
    def step(k, x, u, w):
        return x + u + w @ [[1, 0], [0, 2], [3, 0]]

    inputs = np.ones((2, 2))
    states = nominal_states(step, [0, 0], inputs, n_noises=3)
    model = linearize(step, states, inputs, n_noises=3)
    np.testing.assert_allclose(model.D[1], [[1, 0, 3], [0, 2, 0]], atol=1e-8)
    step.n_noises = 3
    with pytest.raises(InputError, match="n_noises: is 2, but the plant says that it has 3"):
        linearize(step, states, inputs, n_noises=2)
