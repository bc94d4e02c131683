"""A nonlinear model's filter, against the linear one and against sampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controllers import ShrinkingReset, SolveOnce, registry
from experiments.simulation.loop import simulate
from experiments.simulation.noise import draw_for
from smpc import ChanceConstraint, InputError, Model, NonlinearModel, Problem, allocate_risk
from tests.problems import closed_loop, rates

A, B = np.array([[0, 1], [-1, -0.3]]), np.array([[0], [1]])
GUST = {"E": [0, 1], "cov": 0.04, "decay": 0.8, "W": 0.01, "mean": np.linspace(0, 0.5, 8)}


@pytest.mark.parametrize("name", registry.NAMES)
@pytest.mark.parametrize(
    "options",
    [
        {"C": [[1, 0]], "V": 0.01},
        {"disturbance": GUST},
        {"C": [[1, 1]], "V": 0.02, "disturbance": GUST, "delay": 1},
    ],
)
def test_a_linear_system_gives_the_linear_filter(name, options):
    linear = Model.from_continuous(A, B, [0, 0.1], dt=0.3, horizon=8, **options)

    def step(k, x, u, w):
        return x @ linear.A[0].T + u @ linear.B[0].T + w @ linear.D[0].T

    sizes = {"n_states": 2, "n_inputs": 1, "n_noises": 2, "horizon": 8}
    twin = NonlinearModel(step, **sizes, **options | {"disturbance": linear.disturbance})
    wall = ChanceConstraint("wall", lower={"x1": -1.1}, risk=0.05)
    stated = {"initial_mean": [2, 0], "initial_cov": 0.01, "Q": 1, "R": 0.1, "constraints": [wall]}
    problems = [Problem(model, **stated) for model in (linear, twin)]
    runs = [closed_loop(p, registry.build(name, p), 4)[1] for p in problems]
    assert_allclose(runs[1], runs[0], atol=2e-4)


def test_a_disturbance_adds_to_the_rates_of_an_ode():
    shared = {"dt": 0.3, "horizon": 8, "disturbance": GUST}
    ode = NonlinearModel.from_continuous(
        lambda t, x, u: x @ A.T + u @ B.T, n_states=2, n_inputs=1, substeps=4, **shared
    )
    problems = [
        Problem(m, initial_mean=[2, 0], Q=1, R=0.1)
        for m in (ode, Model.from_continuous(A, B, **shared))
    ]
    plans = [SolveOnce(problem).plan for problem in problems]
    assert_allclose(plans[0].means, plans[1].means, atol=1e-5)
    assert_allclose(plans[0].covariances, plans[1].covariances, atol=1e-5)


BEACONS = np.array([[-2, 6], [9, -5]])


def ranges(k, x):
    return np.linalg.norm(x[..., None, :2] - BEACONS, axis=-1)


def ranging(**options):
    def ode(t, x, u):
        return np.concatenate([x[..., 2:], u - 0.05 * x[..., 2:] * np.abs(x[..., 2:])], axis=-1)

    sensor = {"measure": ranges, "V": 0.01} | options
    model = NonlinearModel.from_continuous(
        ode, dt=0.5, n_states=4, n_inputs=2, horizon=12, D=[0, 0, 0.05, 0.05], **sensor
    )
    wall = ChanceConstraint("wall", upper={"x1": 1.2}, risk=0.05)
    ends = {"initial_mean": [0, -6, 0, 0], "initial_cov": [0.04, 0.04, 0.01, 0.01]}
    return Problem(model, Q=[1, 1, 0, 0], R=1, reference=[-3, 2, 0, 0], constraints=[wall], **ends)


def test_with_ranges_the_errors_match_the_covariances_and_the_rates_the_plan():
    problem = allocate_risk(ranging())
    controller, seen = SolveOnce(problem), []
    correct = controller._observer.correct

    def noted(k, measurements):
        seen.append((correct(k, measurements).copy(), controller._observer.covariances.copy()))
        return seen[-1][0]

    controller._observer.correct = noted
    noise, _ = draw_for(problem.model, 0, range(3000), problem.model)
    states, inputs, _ = simulate(problem, problem.model, controller, noise, name="tested")
    for true, (estimates, covariances) in zip(states.swapaxes(0, 1), seen, strict=False):
        errors = (true - estimates)[..., None]
        assert (errors.mT @ np.linalg.solve(covariances, errors)).mean() == pytest.approx(
            4, rel=0.1
        )
    assert controller.plan.risks.max() == pytest.approx(0.05, rel=1e-3)
    assert_allclose(rates(problem, states, inputs), controller.plan.risks, atol=0.015)


def test_a_trial_ignores_its_batch_and_its_lost_neighbours():
    problem = ranging()
    controller = ShrinkingReset(problem)
    together = closed_loop(problem, controller, 11)[1]
    assert_array_equal(closed_loop(problem, controller, range(9, 10))[1], together[9:10])
    inputs = controller.step(0, [[12, 9], [np.nan] * 2])
    assert_array_equal(inputs[0], controller.step(0, [12, 9]))
    assert np.isnan(inputs[1]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"V": None}, "V: is missing"),
        ({"V": [1, 1, 1]}, "V: must"),
        ({"C": [[1, 0, 0, 0]]}, "measure: takes the place of C"),
        ({"measure": lambda x: x}, r"measure: must be a function \(k, x\)"),
        ({"measure": lambda k, x: np.log(x[..., 1])}, "measure: is not finite at step 0"),
    ],
)
def test_a_bad_sensor_is_named(options, message):
    with pytest.raises(InputError, match=message):
        ranging(**options)
