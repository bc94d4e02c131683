"""Routes past obstacles, against trying every choice and against sampled paths."""

import itertools

import numpy as np
import pytest

from controllers import registry
from experiments import load_scenario
from smpc import (
    ChanceConstraint,
    InfeasibleError,
    InputError,
    Model,
    Obstacle,
    Problem,
    SolverError,
    allocate_risk,
    solve,
)
from tests.problems import bundled, closed_loop, rates, within_bounds


def walker(*obstacles, horizon=6, **changes):
    """A point in the plane that must get from the left to the right."""
    model = Model(np.eye(2), np.eye(2), 0.03, horizon=horizon, state_names=["x", "y"])
    ends = {"initial_mean": [-3, 0.1], "initial_cov": 0.001, "terminal_mean": [3, 0]}
    return Problem(model, **{"R": 1, "obstacles": obstacles} | ends | changes)


def block(**options):
    return Obstacle("block", **{"lower": [-1, -1], "upper": [1, 1], "risk": 0.01} | options)


@pytest.mark.parametrize(("north", "cost", "side"), [(1.2, 112.799448, 1), (1.05, 134.105961, -1)])
def test_the_slits(north, cost, side):
    plan = solve(load_scenario("double-slit").with_value("obstacles.north.lower.1", north).problem)
    assert (plan.cost, plan.gap) == (pytest.approx(cost, rel=1e-6), 0)
    assert np.sign(plan.means[10, 1]) == side


@pytest.mark.parametrize("seed", range(4))
def test_the_search_agrees_with_trying_every_choice_of_faces(seed):
    rng, between = np.random.default_rng(seed), seed % 2 == 0
    angles = np.pi * (rng.uniform(0, 0.4, 3) + np.arange(3) * 2 / 3)
    corners = 1.5 * np.c_[np.cos(angles), np.sin(angles)] + 0.2 * rng.normal(size=2)
    edges = np.roll(corners, -1, axis=0) - corners
    normals = edges[:, ::-1] * [1, -1]
    problem = walker(
        Obstacle("wedge", vertices=corners, risk=0.02, between_steps=between), horizon=3
    )
    steps = [[k - 1, k] for k in range(1, 4)] if between else [[k] for k in range(4)]

    def cost(faces):
        sides = [
            ChanceConstraint(str(i), -normals[f], -normals[f] @ corners[f], risk=0.02, steps=own)
            for i, (f, own) in enumerate(zip(faces, steps, strict=True))
        ]
        try:
            return solve(problem.replace(obstacles=[], constraints=sides), solver="riccati").cost
        except InfeasibleError:
            return np.inf

    best = min(map(cost, itertools.product(range(3), repeat=len(steps))))
    assert solve(problem).cost == pytest.approx(best, rel=1e-6)
    assert best > solve(problem.replace(obstacles=[])).cost + 0.01


def test_a_thin_wall_is_not_jumped():
    wall = {"lower": [0.45, -1], "upper": [0.55, 1]}
    jumps = walker(block(**wall, between_steps=False))
    assert np.abs(solve(jumps).means[:, 1]).max() < 0.2
    problem = walker(block(**wall))
    assert np.abs(solve(problem).means[:, 1]).max() > 1
    assert problem.halfspaces.violated(solve(jumps).means, np.zeros((6, 2))).sum() == 1


def test_a_disc_is_passed_along_its_tangents():
    disc = Obstacle("disc", center=[0, 0], radius=1, risk=0.01)
    calm = walker(disc, horizon=24, initial_cov=0, initial_mean=[-3, 0])
    plan = solve(calm.replace(model=calm.model.replace(D=0), route_solves=300))
    shortest = 2 * (np.sqrt(8) + np.arcsin(1 / 3))
    assert plan.cost == pytest.approx(shortest**2 / 24, rel=0.003)


def test_a_sphere_that_moves_is_dodged_in_time():
    path = np.linspace([0, -3, 0], [0, 3, 0], 7)
    model = Model(np.eye(3), np.eye(3), 0.02, horizon=6)
    ends = {"initial_mean": [-3, 0, 0], "terminal_mean": [3, 0, 0], "R": 1, "route_solves": 60}
    problem = Problem(
        model, **ends, obstacles=[Obstacle("ball", center=path, radius=0.8, risk=0.05)]
    )
    offsets = solve(problem).means - path
    between = offsets[:-1] + np.linspace(0, 1, 50)[:, None, None] * np.diff(offsets, axis=0)
    assert 0.8 < np.linalg.norm(between, axis=-1).min() < 0.95


@pytest.mark.parametrize("shape", ["disc", "polygon"])
def test_collisions_are_those_of_a_finely_sampled_path(shape):
    rng = np.random.default_rng(0)
    centres, sizes = rng.normal(size=(7, 2)), rng.uniform(0.3, 1, 7)
    diamond = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    form = {"center": centres, "radius": sizes}
    form = (
        form if shape == "disc" else {"vertices": centres[:, None] + sizes[:, None, None] * diamond}
    )
    rows, states = (
        walker(Obstacle("it", **form, risk=0.1)).halfspaces,
        1.5 * rng.normal(size=(200, 7, 2)),
    )

    def sampled(path):
        return path[..., :-1, :] + np.linspace(0, 1, 2001)[:, None, None, None] * np.diff(
            path, axis=-2
        )

    distance = np.linalg.norm(sampled(states - centres), 2 if shape == "disc" else 1, axis=-1)
    depth = (sampled(sizes[:, None])[..., 0] - distance).max(axis=0)
    clear = np.abs(depth) > 5e-3
    assert (rows.violated(states, np.zeros((200, 6, 2))) == (depth > 0))[clear].all()
    assert 0.1 < (depth > 0).mean() < 0.9


@pytest.mark.parametrize(
    "name", ["open-loop", "solve-once", "shrinking", "shrinking-recover", "tube"]
)
def test_feedback_holds_the_bounds_among_obstacles(name):
    problem = allocate_risk(walker(block(risk=0.05)))
    run = closed_loop(problem, registry.build(name, problem), 200 if name == "tube" else 2000)
    assert within_bounds(problem, *run) == (name != "open-loop")
    assert rates(problem, *run).max() > 0.002


def test_they_combine_with_a_delay_a_rate_limit_and_allocation():
    rate = ChanceConstraint("rate", on="input_rate", lower=-1, upper=1, risk=0.01)
    even = walker(block(risk=None, joint_risk=0.05), horizon=8, constraints=[rate])
    even = even.replace(model=even.model.replace(delay=1))
    shared = even.replace(obstacles=[block(risk=None, joint_risk=0.05, allocation="iterative")])
    shared = allocate_risk(shared)
    assert shared.halfspaces.boole_bound() <= 0.05
    assert solve(shared).cost < solve(even).cost - 0.01
    assert within_bounds(shared, *closed_loop(shared, registry.build("solve-once", shared), 4000))


def test_a_search_that_is_cut_short_reports_its_gap_or_says_so():
    slit = bundled("double-slit")
    plan, best = solve(slit.replace(route_solves=8)), 112.799448
    assert plan.solves <= 8
    assert plan.cost * (1 - plan.gap) <= best * (1 + 1e-6) <= plan.cost * (1 + 2e-6)
    assert plan.gap > 0
    with pytest.raises(SolverError, match="Raise `route_solves`"):
        solve(slit.replace(route_solves=3))


def test_no_route_names_what_is_in_the_way():
    room = ChanceConstraint.box("room", {"y": -1}, {"y": 1}, risk=0.01)
    with pytest.raises(InfeasibleError, match="no route passes `block`"):
        solve(walker(block(), horizon=4, constraints=[room]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: solve(walker(block(lower=[-4, -1]))), r"'block'\]: holds the initial mean"),
        (lambda: solve(walker(block(upper=[4, 1]))), r"'block'\]: holds the target, \[3, 0\]"),
        (lambda: walker(block(upper=[-1, 1])), r"'block'\].lower: must lie below"),
        (lambda: walker(block(of=["x"])), r"'block'\].of: must name two or three"),
        (lambda: block(radius=1), r"'block'\]: needs lower and upper, or center"),
        (lambda: walker(Obstacle("o", center=[0, 0], radius=-1, risk=0.1)), "radius: must be pos"),
        (lambda: polygon([0, 0], [2, 0], [1, 0.5], [1, 2]), r"'o'\].vertices: is not convex"),
        (lambda: polygon([0, 0], [1, 0], [0, 1], [1, 1]), "is not convex"),
        (lambda: polygon([0, 0], [1, 1], [2, 2]), "has no inside"),
    ],
)
def test_bad_input_names_the_obstacle(make, message):
    with pytest.raises(InputError, match=message):
        make()


def polygon(*vertices):
    return walker(Obstacle("o", vertices=vertices, risk=0.1))
