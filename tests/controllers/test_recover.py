"""`shrinking-recover` keeps the guarantee on the model, and fights a plant that drifts."""

import numpy as np
import pytest

from controllers import Shrinking, ShrinkingRecover, ShrinkingReset
from plants import LinearPlant
from smpc import ChanceConstraint, Model, Problem
from tests.problems import bundled, closed_loop, within_bounds
from tests.random_problems import on_a_risky_problem


def joint_rate(problem, controller, plant):
    run = closed_loop(problem, controller(problem), 200, plant=plant)
    return problem.halfspaces.violated(*run).any(axis=1).mean()


@pytest.mark.parametrize("drift", [0.02, 0.1])
def test_it_recovers_where_shrinking_follows_the_drift(drift):
    problem = bundled("vehicle")
    plant = LinearPlant(problem.model.replace(c=[0, 0, 0, drift]))
    assert joint_rate(problem, Shrinking, plant) > 0.3
    assert joint_rate(problem, ShrinkingRecover, plant) < 0.005


@pytest.mark.parametrize("seed", range(10))
def test_the_guarantee_on_random_problems(seed):
    problem, controller = on_a_risky_problem(ShrinkingRecover, seed)
    states, inputs = closed_loop(problem, controller, 1000)
    assert within_bounds(problem, states, inputs)
    if problem.terminal_cov is not None:
        misses = states[:, -1] - controller.plan.means[-1]
        ratios = np.linalg.eigvals(np.linalg.solve(problem.terminal_cov, misses.T @ misses / 1000))
        assert ratios.real.max() <= 1.2


def test_it_holds_where_fresh_risks_at_every_step_do_not():
    """The input can only push towards the wall, and each fresh risk lets it push once more."""
    wall = ChanceConstraint("wall", 1, 10, risk=0.05, steps=[8])
    forward = ChanceConstraint("forward", on="input", lower=0, risk=0.001)
    model, costs = Model(1, 1, 0.5, horizon=8), {"Q": 1, "R": 0.01, "reference": 20}
    problem = Problem(model, initial_mean=0, **costs, constraints=[wall, forward])
    assert not within_bounds(problem, *closed_loop(problem, ShrinkingReset(problem), 2000))
    assert within_bounds(problem, *closed_loop(problem, ShrinkingRecover(problem), 2000))
