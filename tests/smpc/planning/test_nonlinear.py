"""Nonlinear models, against a published cost, closed forms and their linear twins."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from controllers import SolveOnce, registry
from experiments import load_scenario
from smpc import (
    ChanceConstraint,
    InfeasibleError,
    InputError,
    Model,
    NonlinearModel,
    Problem,
    SolverError,
    allocate_risk,
    solve,
    steer_mean,
)
from smpc.planning import linearising
from tests.problems import bundled, closed_loop, rates

SIZES = {"n_states": 2, "n_inputs": 1, "n_noises": 1, "horizon": 8}


def swing(k, x, u, w):
    """A pendulum, written for one state."""
    return [x[0] + 0.3 * x[1], x[1] + 0.3 * (u[0] - 2 * np.sin(x[0])) + 0.01 * w[0]]


def pendulum(step=swing, constraints=(), **options):
    model = NonlinearModel(step, **SIZES | options)
    return Problem(model, initial_mean=[0, 0], R=1, terminal_mean=[2.5, 0], constraints=constraints)


@pytest.mark.parametrize("guess", [[-0.3, -0.1], None])
def test_the_published_cost_with_drag(guess):
    plan = solve(load_scenario("drag").with_value("plant.guess", guess).problem)
    assert plan.cost == pytest.approx(9.744, rel=1e-3)
    assert 2 <= plan.linearizations <= 6


def test_drag_uses_its_risk():
    problem = bundled("drag")
    run = closed_loop(problem, SolveOnce(problem), 5000)
    assert rates(problem, *run).max() == pytest.approx(0.1, abs=0.015)


def test_the_mean_is_the_optimum_of_the_nonlinear_program():
    def final(inputs):
        x = [0, 0]
        for u in inputs:
            x = swing(0, x, [u], [0])
        return np.subtract(x, [2.5, 0])

    best = minimize(
        lambda u: u @ u, np.ones(8), constraints={"type": "eq", "fun": final}, tol=1e-12
    )
    for method in (solve, steer_mean):
        assert_allclose(method(pendulum()).feedforward.ravel(), best.x, atol=2e-3)


def test_given_jacobians_and_a_batched_step_change_nothing():
    def jacobians(k, x, u):
        return [[1, 0.3], [-0.6 * np.cos(x[0]), 1]], [0, 0.3]

    def batched(k, x, u, w):
        return np.transpose(swing(k, x.T, u.T, w.T))

    expected = solve(pendulum()).cost
    assert solve(pendulum(jacobians=jacobians)).cost == pytest.approx(expected, rel=1e-7)
    assert solve(pendulum(batched)).cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", [n for n in registry.NAMES if n != registry.SAFE_OPEN_LOOP])
@pytest.mark.parametrize("scenario", ["double-integrator", "lane-keeping"])
def test_a_linear_system_gives_the_linear_results(scenario, name):
    linear = bundled(scenario)
    model, (N, n, m) = linear.model, linear.model.B.shape

    def step(k, x, u, w):
        return x @ model.A[k].T + u @ model.B[k].T + w @ model.D[k].T

    shared = {
        key: getattr(model, key) for key in ("delay", "outputs", "state_names", "input_names")
    }
    twin = linear.replace(
        model=NonlinearModel(step, n_states=n, n_inputs=m, n_noises=n, horizon=N, **shared)
    )
    runs = [closed_loop(p, registry.build(name, p), 3)[1] for p in (linear, twin)]
    assert_allclose(runs[1], runs[0], atol=1e-3 * np.abs(runs[0]).max())


def test_an_ode_is_sampled_with_the_exact_noise_of_a_double_integrator():
    A, B, options = (
        np.array([[0, 1], [0, 0]]),
        np.array([[0], [1]]),
        {"dt": 0.5, "horizon": 2, "W": [0, 3]},
    )
    model = NonlinearModel.from_continuous(
        lambda t, x, u: A @ x + B @ u + [0, t], n_states=2, n_inputs=1, **options
    )
    found, exact = (
        Problem(model, initial_mean=[0, 0], R=1).model,
        Model.from_continuous(A, B, **options),
    )
    assert_allclose([found.A, found.D @ found.D.mT], [exact.A, exact.D @ exact.D.mT], atol=1e-9)
    assert_allclose(found.c[:, 1], [0.125, 0.375])


def test_a_start_that_cannot_steer_and_a_route_past_discs():
    problem = allocate_risk(load_scenario("unicycle").with_value("plant.guess", None).problem)
    plan, x = solve(problem), problem.initial_mean
    for k, u in enumerate(plan.feedforward):
        x = problem.model.step(k, x, u, np.zeros(2))
    assert_allclose(x[:2], [9, 1], atol=1e-6)
    assert (plan.gap, plan.risks.max() <= plan.budgets.max() * 1.001) == (0, True)


def test_what_does_not_converge_or_has_no_plan_is_not_returned(monkeypatch):
    weak = ChanceConstraint("torque", on="input", lower=-0.1, upper=0.1, risk=0.1)
    missed = r"No plan was found .* `x0` ends at 0\.\d+, and not at its terminal mean of 2\.5"
    with pytest.raises(InfeasibleError, match=missed) as error:
        solve(pendulum(constraints=[weak]))
    assert "infeasible" not in str(error.value).lower()
    with pytest.raises(InfeasibleError, match=r"allows for the noise.* terminal covariance"):
        solve(pendulum().replace(terminal_cov=1e-6))
    monkeypatch.setattr(linearising, "SETTLED", 0)
    monkeypatch.setattr(linearising, "MOST_ROUNDS", 1)
    with pytest.raises(SolverError, match="did not converge in 1 rounds"):
        solve(pendulum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pendulum(lambda k, x, u, w: x / (3 - k) + 1), "model: is not finite .* at step 3"),
        (lambda: pendulum(lambda k, x, u, w: [x, x][k]), "model: raised IndexError at step 2"),
        (lambda: pendulum(lambda k, x, u, w: u), r"step 0: it returned shape \(1,\), and not 2"),
        (lambda: pendulum(guess=[1, 2]), "guess: must have 1 entries"),
        (
            lambda: pendulum(lambda k, x, u, w: [np.sqrt(x[0] + 1) + u[0], x[1]], guess=-3),
            "not finite in `x0` at step 1, where `x0` = -2. The `guess` leads there",
        ),
        (
            lambda: pendulum(lambda k, x, u, w: [x[0], math.log(u[0])]),
            "math domain error, where .*`u0` = 0. Inputs of zero lead there",
        ),
        (lambda: pendulum(state_guess={"x2": 1}), "state_guess: has no entry 'x2'"),
        (lambda: pendulum(angles=["x2"]), "angles: must be one of"),
        (lambda: pendulum(None), "step: must be a function"),
    ],
)
def test_bad_input_names_the_step(make, message):
    with pytest.raises(InputError, match=message):
        make()
