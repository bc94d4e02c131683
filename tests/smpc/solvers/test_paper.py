"""The paper's own results."""

import numpy as np
import pytest

from smpc import solve, steer_mean
from smpc.solvers import paper
from tests.problems import OPTIMAL_COSTS, bundled, standard_form
from tests.random_problems import random_problem


@pytest.mark.parametrize("solver", ["paper", "conic", "riccati"])
def test_the_three_printed_costs(solver):
    problem = bundled("double-integrator")
    plans = (
        steer_mean(problem),
        solve(problem.replace(constraints=[]), solver=solver),
        solve(problem, solver=solver),
    )
    assert [round(plan.cost, 2) for plan in plans] == [23.90, 24.05, 24.16]


@pytest.mark.parametrize("name", ["double-integrator", "vehicle"])
def test_the_solvers_agree_on_the_papers_examples(name):
    reference = solve(bundled(name), solver="paper")
    assert reference.cost == pytest.approx(OPTIMAL_COSTS[name], rel=1e-6)
    for solver in ("conic", "riccati"):
        plan = solve(bundled(name), solver=solver)
        assert plan.solver == solver
        assert plan.cost == pytest.approx(reference.cost, rel=1e-6)
        np.testing.assert_allclose(plan.means, reference.means, atol=1e-3)
        np.testing.assert_allclose(plan.covariances, reference.covariances, atol=1e-3)


def test_mean_steering_has_the_corrected_sign():
    """The formula as printed would cost 102860.8."""
    problem = bundled("vehicle")
    plan = steer_mean(problem)
    assert problem.cost(plan.means, plan.feedforward) == pytest.approx(102578.676, abs=1e-3)
    assert plan.cost == pytest.approx(102640.121, abs=1e-3)
    assert solve(problem.replace(constraints=[])).cost == pytest.approx(102654.212, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_the_closed_form_equals_the_recursion(seed):
    problem = random_problem(seed, max_horizon=8)
    problem = problem.replace(terminal_mean=np.ones_like(problem.initial_mean))
    program, instance = standard_form(problem)
    inputs = paper.mean_steering(program, instance.mean[0]) + program.origin.inputs
    np.testing.assert_allclose(steer_mean(problem).feedforward, inputs, rtol=1e-6, atol=1e-8)


def test_the_history_gains_are_causal_and_steer_as_planned():
    problem = bundled("double-integrator")
    plan, model = solve(problem, solver="paper"), problem.model
    K, L = plan.history_gains
    assert not np.triu(np.abs(L[:, 2:]).reshape(10, 11, 2).max(axis=2) > 1e-12, k=1).any()

    rng, trials = np.random.default_rng(0), 20_000
    start = rng.multivariate_normal(problem.initial_mean, problem.initial_cov, trials)
    history, drift = np.ones((2, trials, 12, 2))
    history[:, 1] = drift[:, 1] = start
    for k in range(10):
        noise = rng.standard_normal((trials, 2)) @ model.D[k].T
        u = history.reshape(trials, -1) @ L[k : k + 1].T
        history[:, k + 2] = history[:, k + 1] @ model.A[k].T + u @ model.B[k].T + noise
        drift[:, k + 2] = drift[:, k + 1] @ model.A[k].T + noise
    inputs = history.reshape(trials, -1) @ L.T
    np.testing.assert_allclose(drift.reshape(trials, -1) @ K.T, inputs, atol=1e-6)
    np.testing.assert_allclose(history[:, 1:].mean(axis=0), plan.means, atol=0.04)
    np.testing.assert_allclose(np.cov(history[:, -1].T), plan.covariances[-1], atol=0.02)
