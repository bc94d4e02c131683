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


# No fixed inputs keep these risks.
NAMES = [name for name in registry.NAMES if name != registry.SAFE_OPEN_LOOP]


@pytest.mark.parametrize("name", NAMES)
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


def limiter_of(*limits, inputs=2):
    entries = [
        ChanceConstraint(f"limit {i}", **{"on": "input", "risk": 0.1, "hard": True} | limit)
        for i, limit in enumerate(limits)
    ]
    model = Model(1, [1] * inputs, horizon=1)
    return Limiter(Problem(model, initial_mean=0, R=1, constraints=entries).halfspaces)


@pytest.mark.parametrize("size", [1e3, 1e7, 1e12, 1e17, 1e40])
def test_the_projection_is_right_from_any_distance(size):
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False) + 0.1
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    limiter = limiter_of({"radius": 1}, {"a": [1, 1], "b": 1})
    found, acted = limiter.project(0, size * rays, 0 * rays)
    # From afar it is the point of the set that lies furthest along the ray.
    corners = np.eye(2)[rays.argmax(axis=1)]
    np.testing.assert_allclose(
        found, np.where((rays > 0).all(1)[:, None], corners, rays), atol=2e-3
    )
    assert acted.all()
    assert max(np.linalg.norm(found, axis=1).max(), found.sum(axis=1).max()) < 1 + 1e-9

    wedge = np.array([[1, 1], [1, -2]])
    found, _ = limiter_of({"a": wedge, "b": [1, 1]}).project(0, size * rays, 0 * rays)
    assert (found @ wedge.T < 1 + 1e-8).all()
    cone, _ = limiter_of({"a": wedge, "b": [0, 0]}).project(0, rays, 0 * rays)
    np.testing.assert_allclose(found / size, cone, atol=2e-3)


@pytest.mark.parametrize("level", [{"lower": -1, "upper": 1}, {"radius": 1, "of": [0]}])
def test_a_rate_gives_way_by_as_little_as_it_can_and_only_where_it_must(level):
    limiter = limiter_of(level, {"on": "input_rate", "lower": -0.5, "upper": 0.5})
    found, _ = limiter.project(0, np.array([[-9.0, 9.0]]), np.array([[3.0, 0.0]]))
    np.testing.assert_allclose(found, [[1, 0.5]], atol=1e-5)


def test_equal_limits_leave_the_other_limits_in_force():
    mix = {"a": [[1, 1], [-1, -1]], "b": [1, -1]}
    limiter = limiter_of(mix, {"on": "input_rate", "lower": -0.6, "upper": 0.6})
    found, _ = limiter.project(0, np.array([[5.0, -5.0]]), np.zeros((1, 2)))
    np.testing.assert_allclose(found, [[0.6, 0.4]], atol=1e-8)


def shut_valve(start, variance):
    options = {"steps": [1], "hard": True}
    shut = ChanceConstraint("shut", on="input", upper=0.5, risk=0.2, **options)
    slew = ChanceConstraint("slew", on="input_rate", lower=-0.5, upper=0.5, risk=0.001, **options)
    known = {"initial_mean": start, "initial_cov": variance}
    return Problem(Model(1, 1, 0.01, horizon=4), **known, Q=1, R=1, constraints=[shut, slew])


def test_a_rate_that_gives_way_pays_for_the_level():
    problem = shut_valve(-1, 4)
    run = closed_loop(problem, SolveOnce(problem), 2000)
    assert problem.halfspaces.bound == pytest.approx([0.2, 0.202, 0.202])
    assert rates(problem, *run) == pytest.approx([0, 0, 0.2], abs=0.025)


def test_limits_that_meet_in_a_point_are_both_kept():
    problem = shut_valve(-3, 1)
    assert not rates(problem, *closed_loop(problem, registry.build("tube", problem), 50)).any()
