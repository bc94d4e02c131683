"""The public parts of a re-solving controller, against fresh solves and sampling."""

import dataclasses

import numpy as np
import pytest

from controllers import SolveOnce
from smpc import InputError, Replanner, solve
from tests.problems import bundled, closed_loop, with_constraints, with_horizon


class Follows(Replanner):
    def step(self, k, measurements):
        self.observe(k, measurements)
        self.condition()
        return self.inputs()


@pytest.mark.parametrize("window", [None, 3])
def test_without_a_resolve_it_follows_the_first_plan(window):
    problem = bundled("vehicle")
    controller = Follows(problem, window=window)
    expected = closed_loop(problem, SolveOnce(problem), 3)[1]
    np.testing.assert_allclose(closed_loop(problem, controller, 3)[1], expected, atol=1e-9)
    assert not any(counts.any() for counts in controller.solves.values())


def test_conditioned_plans_average_to_the_first_plan():
    problem = with_constraints(bundled("double-integrator"), risk=0.1)
    plans, rng = Replanner(problem), np.random.default_rng(0)
    plans.observe(0, rng.multivariate_normal(problem.initial_mean, problem.initial_cov, 20_000))
    now = plans.condition()
    np.testing.assert_allclose(now.risks.mean(axis=0), plans.plan.risks[now.rows], atol=0.007)
    assert now.cost.mean() == pytest.approx(plans.plan.cost, rel=0.01)
    total = now.terminal_cov.mean(axis=0) + np.cov(now.terminal_mean.T)
    np.testing.assert_allclose(total, plans.plan.covariances[-1], atol=0.02)


def test_each_trial_is_solved_for_its_own_budgets_and_targets():
    problem = bundled("double-integrator")
    plans = Replanner(problem)
    states = plans.observe(0, [[0, 8.5], [1, 8]])
    risks, targets, bounds = [0.01, 0.2], [[6, 0], [3, 1]], [1e-3 * np.eye(2), np.eye(2)]
    new = plans.solve(np.c_[risks], targets, bounds)
    for i in range(2):
        wall = dataclasses.replace(problem.constraints[0], risk=risks[i], steps=range(1, 11))
        alone = with_horizon(problem, 10).replace(
            initial_mean=states[i],
            initial_cov=0,
            terminal_mean=targets[i],
            terminal_cov=bounds[i],
            constraints=[wall],
        )
        assert new.cost[i] == pytest.approx(solve(alone, solver="conic").cost, rel=1e-5)
    np.testing.assert_allclose(new.terminal_mean, targets, atol=1e-6)
    np.testing.assert_allclose(new.terminal_cov + new.spare_cov, bounds, atol=1e-6)


def test_masks_choose_who_solves_and_who_adopts():
    plans = Replanner(bundled("vehicle"))
    states = plans.observe(0, np.tile([-9.5, 1, 0, 0], (3, 1)))
    new = plans.solve(where=np.array([True, True, False]))
    plans.adopt(new, np.array([True, False, True]))
    unchanged = np.isclose(plans.inputs(), plans.plan.inputs(0, states)).all(axis=1)
    assert unchanged.tolist() == [False, True, True]
    counts = {name: counts.tolist() for name, counts in plans.solves.items()}
    assert (counts["adopted"], counts["kept_costlier"]) == ([1, 0, 0], [0, 1, 0])
    assert counts["kept_failed"] == [0, 0, 0]


def test_misuse_is_named():
    plans = Replanner(bundled("vehicle"))
    plans.observe(0, [-10, 1, 0, 0])
    with pytest.raises(InputError, match=r"budgets: must have shape \(40,\)"):
        plans.solve([0.1, 0.1])
    with pytest.raises(InputError, match="where: must hold True or False"):
        plans.solve(where=[0])
    stale = plans.solve()
    plans.inputs()
    plans.observe(1, [-10, 1, 0, 0])
    with pytest.raises(InputError, match="another step"):
        plans.adopt(stale)
