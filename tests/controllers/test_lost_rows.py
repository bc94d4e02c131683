"""Rows that re-solves once lost, and with them the guarantee."""

import pytest

from controllers import registry
from smpc import ChanceConstraint, Model, Problem
from tests import recount

GUARANTEED = ["solve-once", "shrinking", "shrinking-recover", "tube"]


def worst_rate(problem, name, trials):
    controller = registry.build(name, problem)
    assert not controller.caveats()
    excess = recount.excesses(problem, *recount.run(problem, controller, trials, 0))
    return (excess > recount.CLEAR).mean(axis=0).max()


@pytest.mark.parametrize("name", GUARANTEED)
@pytest.mark.parametrize("start", [3, -3])
def test_a_ball_on_two_outputs_of_which_one_has_feedthrough(start, name):
    model = Model(1, 0.2, 0.05, horizon=6, outputs={"C": [[0], [0.1]], "D": [[1], [0]]})
    load = ChanceConstraint("load", on="output", radius=1, center=[0, 0], risk=0.05)
    problem = Problem(model, initial_mean=start, Q=1, R=0.1, constraints=[load])
    assert worst_rate(problem, name, 60) <= 0.05


@pytest.mark.parametrize("name", GUARANTEED)
@pytest.mark.parametrize(("first", "factor"), [(2, 2), (0.3, 3)])
def test_a_row_whose_feedthrough_cancels_exactly_or_to_rounding(first, factor, name):
    outputs = {"C": [[1], [0]], "D": [[first], [round(first / factor, 9)]]}
    a, b = [[0, 1], [1, -factor], [0, -1]], [0.8, 3, 0.8]
    pair = ChanceConstraint("pair", a, b, on="output", risk=0.05)
    model = Model(1, 1, 0.1, horizon=5, outputs=outputs)
    problem = Problem(model, initial_mean=0, Q=1, R=0.1, reference=6, constraints=[pair])
    assert worst_rate(problem, name, 300) < 0.09


@pytest.mark.parametrize("name", GUARANTEED)
def test_a_soft_limit_that_costs_nothing_is_still_kept(name):
    effort = ChanceConstraint("effort", on="input", lower=-0.15, upper=0.15, risk=0.05, penalty=0)
    weights = {"Q": 1, "R": 0.1, "spread": {"R": 100}}
    problem = Problem(Model(1, 1, 0.3, horizon=8), initial_mean=0, **weights, constraints=[effort])
    assert worst_rate(problem, name, 300) < 0.09
