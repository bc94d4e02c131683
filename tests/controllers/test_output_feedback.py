"""Steering a Kalman filter's estimate, judged on the true state."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from controllers import Shrinking, SolveOnce, Tube
from smpc import solve
from smpc.lowering.kalman import kalman_filter
from tests.problems import (
    bundled,
    closed_loop,
    rates,
    with_constraints,
    with_horizon,
    within_bounds,
)


def sensed(problem, C, V):
    return problem.replace(model=problem.model.replace(C=C, V=V))


@pytest.fixture(scope="module")
def problem():
    """The vehicle, with a position sensor alone."""
    return sensed(with_constraints(bundled("vehicle"), risk=0.05), np.eye(2, 4), 0.02**2)


def test_the_filter_settles_on_the_stationary_solution():
    model = sensed(with_horizon(bundled("converter"), 60), [0, 1], 0.01).model
    prior = solve_discrete_are(model.A[0].T, model.C[0].T, model.D[0] @ model.D[0].T, 0.01)
    np.testing.assert_allclose(kalman_filter(model, np.eye(2)).errors[-1], prior, rtol=1e-4)


def test_the_sampled_true_state_has_the_planned_moments(problem):
    controller = SolveOnce(problem)
    states, inputs = closed_loop(problem, controller, 20_000)
    plan, costs = controller.plan, problem.cost(states, inputs)
    for k in range(21):
        whitened = np.linalg.solve(
            np.linalg.cholesky(plan.covariances[k]), (states[:, k] - plan.means[k]).T
        )
        np.testing.assert_allclose(whitened @ whitened.T / 20_000, np.eye(4), atol=0.04)
    np.testing.assert_allclose(rates(problem, states, inputs), plan.risks, atol=0.006)
    assert costs.mean() == pytest.approx(plan.cost, abs=4 * costs.std() / 20_000**0.5)
    assert np.linalg.eigvalsh(problem.terminal_cov - plan.covariances[-1])[0] > -1e-8


@pytest.mark.parametrize(("kind", "trials"), [(SolveOnce, 5000), (Shrinking, 3000), (Tube, 300)])
def test_the_rates_hold(problem, kind, trials):
    controller = kind(problem)
    states, inputs = closed_loop(problem, controller, trials)
    assert within_bounds(problem, states, inputs)
    assert rates(problem, states, inputs).max() > 0.03
    assert not controller.caveats()


@pytest.mark.parametrize("solver", ["conic", "paper"])
def test_the_solvers_agree(solver):
    problem = sensed(bundled("double-integrator"), np.eye(2), 0.05)
    assert solve(problem, solver=solver).cost == pytest.approx(
        solve(problem, solver="riccati").cost, rel=1e-6
    )


@pytest.mark.parametrize("kind", [SolveOnce, Shrinking])
def test_it_tends_to_state_feedback_as_the_sensor_noise_vanishes(kind):
    exact = bundled("vehicle")
    _, inputs = closed_loop(exact, kind(exact), 5)
    gaps = []
    for V in (1e-4, 1e-6, 1e-10):
        problem = sensed(exact, np.eye(4), V)
        gaps.append(np.abs(closed_loop(problem, kind(problem), 5)[1] - inputs).max())
    assert gaps[0] > 3 * gaps[1] > 9 * gaps[2]
    assert gaps[2] < 2e-3
