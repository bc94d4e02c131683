"""Every controller on problems with hidden states, judged on the true signals."""

import numpy as np
import pytest

from controllers import Shrinking, ShrinkingReset, SolveOnce, Tube, registry
from smpc import InputError
from tests.direct_program import mixed_problem
from tests.problems import bundled, case, closed_loop, rates, within_bounds

SCENARIOS = ["building", "lane-keeping", "landing"]


def assert_costs_as_planned(problem, plan, run, at_most=False):
    costs = problem.cost(*run)
    excess, error = costs.mean() - plan.cost, 4 * costs.std() / len(costs) ** 0.5
    assert excess < error
    assert at_most or excess > -error


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_fixed_policy_uses_its_risks_and_costs_what_it_planned(name):
    problem, controller = bundled(name), SolveOnce(bundled(name))
    run = closed_loop(problem, controller, 10_000)
    assert within_bounds(problem, *run)
    assert (rates(problem, *run) / problem.halfspaces.risk).max() > 0.3
    assert_costs_as_planned(problem, controller.plan, run)


@pytest.mark.parametrize("controller", ["shrinking", "shrinking-recover", "tube"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_guaranteed_controllers_hold_every_bound(name, controller):
    problem = bundled(name)
    built = registry.build(controller, problem)
    run = closed_loop(problem, built, 60 if controller == "tube" else 300)
    assert within_bounds(problem, *run)
    assert built.solves["adopted"].mean() > 0.8 * problem.horizon
    assert not built.caveats()
    if controller != "shrinking-recover":
        assert_costs_as_planned(problem, built.plan, run, at_most=True)


@pytest.mark.parametrize("seed", [1, 2, 4, 7])
def test_with_a_sensor(seed):
    exact = mixed_problem(seed).replace(spread=None, terminal_cov=None)
    problem = exact.replace(model=exact.model.replace(C=np.eye(exact.model.n_states), V=1e-4))
    controller = SolveOnce(problem)
    run = closed_loop(problem, controller, 20_000)
    assert_costs_as_planned(problem, controller.plan, run)
    flat = ~problem.halfspaces.is_ball
    np.testing.assert_allclose(rates(problem, *run)[flat], controller.plan.risks[flat], atol=0.015)


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_without_constraints_a_window_loses_nothing_of_prices_rates_and_delays(kind):
    problem = bundled("lane-keeping").replace(constraints=[], input_price=3, spread={"Q": 5})
    if kind is Tube:
        varying = problem.model.replace(c=lambda k: [1e-9 * k, 0])  # so it has no terminal set
        problem = problem.replace(model=varying)
    expected = closed_loop(problem, ShrinkingReset(problem), 2)[1]
    np.testing.assert_allclose(
        closed_loop(problem, kind(problem, window=3), 2)[1], expected, atol=1e-9
    )


@pytest.mark.parametrize("name", ["solve-once", "shrinking", "shrinking-reset", "tube"])
def test_every_controller_brakes_at_its_limit_while_the_soft_one_gives_way(name):
    problem = case("overspeed")
    controller = registry.build(name, problem)
    states, inputs = closed_loop(problem, controller, 20)
    assert inputs[:, :2].max() < -8.9
    assert states[:, 6:, 1].mean() == pytest.approx(35, abs=0.2)
    assert "gives way on the soft limit `limit`" in controller.caveats()[-1]


def test_a_state_that_the_delay_has_decided_does_not_make_a_resolve_infeasible():
    controller = ShrinkingReset(bundled("lane-keeping"))
    controller.step(0, [1.05, -0.035])  # the nose is over the line for one step more
    assert controller.solves["adopted"] == 1


def test_a_forecast_has_the_users_states_only():
    controller = Shrinking(bundled("lane-keeping"))
    controller.step(0, [0.4, 0.025])
    assert [part.shape for part in controller.forecast()] == [(31, 2), (31, 2, 2)]


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_a_window_without_meaning_is_refused(kind):
    with pytest.raises(InputError, match="window: `fuel` is a total"):
        kind(case("fuel_budget"), window=5)
    with pytest.raises(InputError, match="window: must be longer than the delay"):
        kind(bundled("lane-keeping"), window=2)
