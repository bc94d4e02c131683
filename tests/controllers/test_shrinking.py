"""The closed-loop guarantee of `shrinking`, by sampling."""

import numpy as np
import pytest

from controllers import Shrinking, SolveOnce
from plants import PerturbedPlant
from smpc import ChanceConstraint, Model, Problem
from smpc.solvers import resolver
from smpc.standard.program import Status
from tests.problems import bundled, closed_loop, rates, with_constraints, within_bounds
from tests.random_problems import on_a_risky_problem


@pytest.mark.parametrize("seed", range(20))
def test_the_guarantee_on_random_problems(seed):
    problem, controller = on_a_risky_problem(Shrinking, seed)
    trials = 1500
    states, inputs = closed_loop(problem, controller, trials)
    costs, final = problem.cost(states, inputs), states[:, -1]
    assert within_bounds(problem, states, inputs)
    assert costs.mean() <= controller.plan.cost * (1 + 1e-6) + 4 * costs.std() / trials**0.5
    if problem.terminal_mean is not None:
        error = np.abs(final.mean(axis=0) - problem.terminal_mean)
        assert (error <= 4 * final.std(axis=0) / trials**0.5 + 1e-6).all()
    if problem.terminal_cov is not None:
        ratios = np.linalg.eigvals(
            np.linalg.solve(problem.terminal_cov, np.atleast_2d(np.cov(final.T)))
        )
        assert ratios.real.max() <= 1.2
    assert controller.solves["kept_failed"].mean() <= 0.01 * problem.horizon


def test_a_covariance_bound_alone_holds_although_the_cost_pulls_the_mean():
    problem = Problem(
        Model(1, 1, 0.1, horizon=5), initial_mean=0, initial_cov=1, R=1, terminal_cov=0.05
    )
    states, _ = closed_loop(problem, Shrinking(problem), 4000)
    assert states[:, -1].var() == pytest.approx(0.05, rel=0.08)


def test_cantelli_budgets_hold_under_the_worst_noise():
    """Noise that is 2.8 σ one time in nine breaks the Gaussian bound at every step."""
    wall = ChanceConstraint("wall", [1], 0, risk=0.05, steps=range(1, 7))
    problem = Problem(Model(1, 1, 1, horizon=6), initial_mean=0, Q=1, R=0.1, constraints=[wall])
    plant = PerturbedPlant(problem.model, noise="resampled", samples=[[1]] + [[0]] * 8)
    assert not within_bounds(problem, *closed_loop(problem, Shrinking(problem), 2000, plant=plant))

    robust = with_constraints(problem, risk=0.12, tightening="cantelli")
    worst = PerturbedPlant(problem.model, noise="resampled", samples=[[1]] * 119 + [[0]] * 881)
    controller = Shrinking(robust)
    run = closed_loop(robust, controller, 4000, plant=worst)
    assert within_bounds(robust, *run)
    assert rates(robust, *run).max() > 0.05
    assert not controller.caveats("any")


def test_the_caveats_name_what_the_proof_does_not_cover():
    problem = with_constraints(bundled("double-integrator"), risk=0.1)
    assert not Shrinking(problem).caveats()
    assert "tightened for gaussian" in Shrinking(problem).caveats("unimodal")[0]
    unimodal = with_constraints(problem, tightening="unimodal")
    assert "conditioning" in Shrinking(unimodal).caveats()[0]
    assert not SolveOnce(unimodal).caveats("unimodal")
    assert SolveOnce(unimodal).caveats("any")


@pytest.mark.parametrize("name", ["double-integrator", "converter"])
def test_conic_resolves_give_the_same_run(name):
    problem = bundled(name)
    slow = Shrinking(problem, solver="conic")
    _, inputs = closed_loop(problem, slow, 1)
    assert slow.solves["adopted"][0] >= problem.horizon - 1
    np.testing.assert_allclose(closed_loop(problem, Shrinking(problem), 1)[1], inputs, atol=2e-3)


def test_when_every_resolve_fails_it_is_solve_once_and_says_so(monkeypatch):
    real = resolver.solve_riccati

    def failing(*arguments):
        answers = real(*arguments)
        answers.status[:] = Status.FAILED
        return answers

    monkeypatch.setattr(resolver, "solve_riccati", failing)
    problem = bundled("vehicle")
    controller = Shrinking(problem)
    _, inputs = closed_loop(problem, controller, 3)
    np.testing.assert_allclose(inputs, closed_loop(problem, SolveOnce(problem), 3)[1], atol=1e-9)
    assert list(controller.solves["kept_failed"]) == [20] * 3
    assert not controller.solves["adopted"].any()
