"""Inputs are projected onto hard limits, and the state's bounds allow for that."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

from controllers import ShrinkingReset, SolveOnce, registry
from plants import PerturbedPlant
from smpc import ChanceConstraint, Model, Problem
from smpc.feedback.limiter import Limiter
from tests.problems import bundled, closed_loop, rates, within_bounds


def hardened(problem):
    entries = [dataclasses.replace(c, hard=c.on.startswith("input")) for c in problem.constraints]
    return problem.replace(constraints=entries)


@pytest.mark.parametrize("name", registry.NAMES)
@pytest.mark.parametrize("scenario", ["converter", "lane-keeping", "landing"])
def test_six_times_the_noise_never_passes_a_limit(scenario, name):
    problem = hardened(bundled(scenario))
    controller, plant = registry.build(name, problem), PerturbedPlant(problem.model, noise_scale=6)
    run = closed_loop(problem, controller, 10, plant=plant)
    assert not rates(problem, *run)[problem.halfspaces.hard].any()
    if name == "solve-once":
        free = closed_loop(problem, SolveOnce(bundled(scenario)), 300, plant=plant)
        held = closed_loop(problem, controller, 300, plant=plant)
        passed = [
            problem.halfspaces.violated(*run)[:, problem.halfspaces.hard] for run in (free, held)
        ]
        assert passed[0].any()
        assert not passed[1].any()
        np.testing.assert_array_equal(controller.limited > 0, passed[0].any(axis=1))


def test_a_state_pays_for_the_hard_limits_before_it():
    wall = ChanceConstraint("wall", 1, 0.3, risk=0.02, steps=[1, 2])
    brakes = ChanceConstraint("brakes", -1, 0.4, risk=0.2, on="input", hard=True)
    model = Model(1, 1, 0.01, horizon=2)
    problem = Problem(
        model,
        initial_mean=0,
        initial_cov=0.09,
        Q=1,
        R=0.01,
        reference=1,
        constraints=[wall, brakes],
    )
    rows, run = problem.halfspaces, closed_loop(problem, SolveOnce(problem), 20_000)
    assert rows.bound[~rows.hard] == pytest.approx([0.22, 0.42])
    assert rows.boole_bound() == pytest.approx(0.44)
    assert rates(problem, *run)[~rows.hard].max() > 0.03
    assert within_bounds(problem, *run)


def test_the_projection_is_the_nearest_input_within_all_the_limits():
    options = {"risk": 0.1, "hard": True}
    limits = [
        ChanceConstraint("ball", on="input", radius=1, center=[0.2, 0], **options),
        ChanceConstraint("cone", on="input", radius=0.5, of=[0], slope=[0, 0.8], **options),
        ChanceConstraint("sum", [1, 1], 1.1, on="input", **options),
        ChanceConstraint("rate", on="input_rate", lower=-0.7, upper=0.7, **options),
    ]
    problem = Problem(Model(1, [1, 1], horizon=1), initial_mean=0, R=1, constraints=limits)
    wanted, previous = np.random.default_rng(0).normal(size=(20, 2)), np.tile([0.1, 0.3], (20, 1))
    found, acted = Limiter(problem.halfspaces).project(0, wanted, previous)
    u, goal = cp.Variable(2), cp.Parameter(2)
    within = [cp.norm(u - [0.2, 0]) <= 1, cp.abs(u[0]) <= 0.5 + 0.8 * u[1], cp.sum(u) <= 1.1]
    nearest = cp.Problem(
        cp.Minimize(cp.sum_squares(u - goal)), [*within, cp.abs(u - previous[0]) <= 0.7]
    )
    for goal.value, own, moved in zip(wanted, found, acted, strict=True):
        assert moved == (nearest.solve(cp.CLARABEL) > 1e-6)
        np.testing.assert_allclose(own, u.value, atol=1e-4)


def test_the_filter_knows_the_input_that_was_applied():
    brakes = ChanceConstraint.box("brakes", -1, 1, risk=0.3, on="input", hard=True)
    model = Model(1, 1, horizon=3, C=1, V=[[[0]], [[1e9]], [[1e9]]])  # blind after step 0
    problem = Problem(model, initial_mean=0, initial_cov=1, Q=1, R=1e-6, constraints=[brakes])
    controller = SolveOnce(problem)
    inputs = [controller.step(k, [1.5])[0] for k in range(3)]
    assert inputs == pytest.approx([-1, -0.5, 0], abs=1e-4)


def test_the_least_violation_plan_brakes_as_hard_as_it_may():
    wall = ChanceConstraint("wall", [1], 1, risk=0.1)
    thrust = ChanceConstraint.box("thrust", lower=-1, upper=1, risk=0.1, on="input")
    model = Model(1, 1, 0.1, horizon=4)
    problem = Problem(model, initial_mean=0, Q=1, R=1, terminal_mean=0, constraints=[wall, thrust])
    found = {}
    for infeasible in ("keep", "least-violation"):
        controller = ShrinkingReset(problem, infeasible=infeasible)
        controller.step(0, [0.0])
        found[infeasible] = controller.step(1, [5.0])[0]
    assert found["keep"] < -2
    assert found["least-violation"] == pytest.approx(-1)
    assert (controller.solves["adopted"], controller.solves["fallback"]) == (2, 1)
