"""The error of integration, in plans and in the plant, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from experiments import run_study
from smpc import InputError, Model, NonlinearModel, Problem, allocate_risk, solve


def lagging(speed, **options):
    """A linear system whose second state follows its input at that `speed`, and its exact twin."""
    A, B = np.array([[0, 1], [0, -speed]]), np.array([[0], [speed]])
    shared = {"dt": 0.1, "horizon": 6, "D": [0.1, 0]}
    model = NonlinearModel.from_continuous(
        lambda t, x, u: x @ A.T + u @ B.T, n_states=2, n_inputs=1, **shared, **options
    )
    models = model, Model.from_continuous(A, B, **shared)
    return [Problem(each, initial_mean=[1, 0], Q=[1, 0], R=0.1) for each in models]


@pytest.mark.parametrize(("speed", "substeps"), [(0.5, [2]), (60, [8, 16, 32]), (900, [64, 128])])
def test_substeps_are_doubled_as_far_as_the_plan_needs(speed, substeps):
    problem, exact = lagging(speed)
    assert allocate_risk(problem).model.substeps in substeps
    assert solve(problem).cost == pytest.approx(solve(exact).cost, rel=1e-4)


def test_too_few_substeps_are_named(caplog):
    problem, exact = lagging(60, substeps=1)
    assert solve(problem).cost == pytest.approx(solve(exact).cost, rel=1e-4)
    assert "substeps: 1 are too few" in caplog.text
    with pytest.raises(InputError, match="substeps"):
        solve(lagging(1e5)[0])


def cubic(**options):
    """It is stiff only far from zero, where x(t) = x0 / √(1 + 2 x0² t)."""
    sizes = {"n_states": 1, "n_inputs": 1, "horizon": 1}
    return NonlinearModel.from_continuous(lambda t, x, u: u - x**3, dt=0.5, **sizes, **options)


def test_each_trial_takes_the_substeps_that_it_needs():
    model, starts = cubic(), np.array([[0.1], [2], [15]])
    together = model.step(0, starts, np.zeros((3, 1)), np.zeros((3, 0)))
    assert_allclose(together, starts / np.sqrt(1 + starts**2), atol=2e-4)
    assert_array_equal(together, [model.step(0, x, [0], []) for x in starts])


def test_a_study_integrates_a_plant_that_leaves_the_plan():
    problem = Problem(cubic(D=1e-3), initial_mean=0, R=1)
    pushed = {"pushed": lambda k, x: np.full((len(x), 1), 125.0)}
    result = run_study(problem, controllers=pushed, trials=5, progress=False)["pushed"]
    assert_allclose(result.per_trial().terminal_states, 5, atol=1e-3)
