"""Rates, outputs, delays, prices, totals, soft limits, balls and partial targets."""

import json
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import HalfspaceIntersection

from controllers import Shrinking
from experiments.scenario import problem_document, scenario_from_document
from smpc import ChanceConstraint, InputError, Model, Problem, allocate_risk, diagnose, solve
from smpc.problem.ball_polytopes import polytope
from tests.direct_program import direct_cost, mixed_problem
from tests.problems import bundled, case, closed_loop

COSTS = {
    "feedthrough": 4.25,
    "process": 878.63926,
    "dead_time": 549.856941,
    "overspeed": 5788.33655,
    "fuel_budget": 37.258866,
}
CART = Model([[1, 1], [0, 1]], [0, 1], 0.1, horizon=4, state_names=["x", "v"], input_names=["f"])


def cart(*constraints, model=CART, **changes):
    return Problem(model, **{"initial_mean": [0, 0], "R": 1, "constraints": constraints} | changes)


def limit(**options):
    return ChanceConstraint("limit", **{"risk": 0.1} | options)


@pytest.mark.parametrize("name", COSTS)
def test_the_reference_costs(name):
    plan = solve(case(name), solver="riccati")
    assert plan.cost + plan.penalty == pytest.approx(COSTS[name], rel=1e-6)
    assert plan.means.shape[1] == plan.gains.shape[2] == case(name).model.n_states


def test_the_published_inputs_with_feedthrough():
    assert_allclose(solve(case("feedthrough")).feedforward.ravel(), [-1, 0], atol=1e-6)


def test_a_soft_limit_gives_way_while_the_brakes_are_at_theirs():
    plan = solve(case("overspeed"))
    assert (plan.cost, plan.penalty) == pytest.approx((932.17354, 4856.16301), rel=1e-6)
    assert_allclose(plan.feedforward[:2], -9, atol=1e-6)


def test_a_polytope_costs_less_than_the_chi_square_bound():
    assert 50.28 < solve(case("thrust_ball"), solver="riccati").cost <= 51.12


@pytest.mark.parametrize("size", [2, 3])
def test_the_polytope_lies_inside_the_ball_and_touches_it(size):
    normals, distance = polytope(size)
    corners = HalfspaceIntersection(
        np.c_[normals, np.full(len(normals), -distance)], np.zeros(size)
    )
    assert np.linalg.norm(corners.intersections, axis=1).max() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_random_mixes_agree_with_a_program_that_has_no_hidden_states(seed):
    problem = mixed_problem(seed)
    if np.isinf(expected := direct_cost(problem)):
        assert diagnose(problem).mends
        return
    plan = solve(problem, solver="riccati")
    assert plan.cost + plan.penalty == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", ["conic", "paper"])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_convex_solvers_take_them_too(seed, solver):
    plans = [solve(mixed_problem(seed), solver=name) for name in ("riccati", solver)]
    assert plans[1].cost + plans[1].penalty == pytest.approx(
        plans[0].cost + plans[0].penalty, rel=1e-6
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_document_gives_the_same_problem(seed):
    problem = mixed_problem(seed)
    again = scenario_from_document(json.loads(json.dumps(problem_document(problem)))).problem
    rng, (N, n, m) = np.random.default_rng(0), problem.model.B.shape
    run = rng.normal(size=(N + 1, n)), rng.normal(size=(N, m))
    assert again.cost(*run) == problem.cost(*run)
    assert_array_equal(again.halfspaces.values(*run), problem.halfspaces.values(*run))
    assert problem_document(again) == problem_document(problem.replace())


def test_signals_are_measured_on_the_trajectory_itself():
    model = CART.replace(delay=1, outputs={"C": [1, 0], "D": 10, "names": ["y"]})
    entries = {
        "rate": {"on": "input_rate", "upper": 1},
        "output": {"on": "output", "upper": 1},
        "sum": {"on": "input", "upper": 1, "total": True, "steps": [1, 3]},
        "cone": {"radius": 1, "of": ["x"], "center": [2], "slope": {"v": 0.5}, "steps": [4]},
    }
    constraints = [ChanceConstraint(name, risk=0.1, **entry) for name, entry in entries.items()]
    rows = cart(*constraints, model=model, initial_input=7).halfspaces
    values = rows.values(np.arange(10.0).reshape(5, 2), np.array([[1.0], [2], [4], [8]]))
    found = {name: values[rows.name == name].tolist() for name in entries}
    assert found == {"rate": [-6, 1, 2, 4], "output": [70, 12, 24, 46], "sum": [10], "cone": [1.5]}
    assert (rows.boole_bound(), rows.boole_bound("input")) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"lower": {"v": 20}}, "v ≥ 20"),
        ({"a": {"x": -2, "v": 1}, "b": 3}, "-2 x + v ≤ 3"),
        ({"a": [-1, -1], "b": 3}, "x + v ≥ -3"),
        ({"on": "input_rate", "upper": 0.5}, "Δf ≤ 0.5"),
        ({"on": "input", "lower": 1, "total": True}, "Σ f ≥ 1"),
        ({"radius": 2, "center": {"x": 1}}, "‖(x - 1, v)‖ ≤ 2"),
        ({"radius": 0, "of": "x", "slope": [0, 3]}, "|x| ≤ 3 v"),
    ],
)
def test_rows_are_called_what_they_say(options, says):
    assert cart(limit(**options)).halfspaces.says(0) == says


def test_a_box_by_name_has_the_rows_of_a_box_by_position():
    named = ChanceConstraint.box("box", {"v": -1}, {"v": [1, 2, 3, 4, 5], "x": 9}, risk=0.1)
    placed = ChanceConstraint.box("box", [-np.inf, -1], np.c_[[9] * 5, 1:6], risk=0.1)
    first, second = cart(named).halfspaces, cart(placed).halfspaces
    assert_array_equal(np.c_[first.a, first.b], np.c_[second.a, second.b])


def test_a_policy_with_memory_does_not_pretend_to_have_none():
    with pytest.raises(InputError, match=r"hidden: .* acts on steer\[k-1\], steer\[k-2\]"):
        solve(bundled("lane-keeping")).inputs(0, np.zeros(2))


def test_risk_is_allocated_over_a_ball_and_its_steps():
    def within(allocation):
        ball = ChanceConstraint("ball", radius=1, joint_risk=0.02, allocation=allocation)
        return cart(ball, QN=1, reference=[5, 0])

    even, shared = within("even"), allocate_risk(within("iterative"))
    assert shared.halfspaces.boole_bound() <= 0.02
    assert solve(shared).cost < solve(even).cost - 1e-3


def test_a_ball_is_mended_by_its_radius():
    thrust = ChanceConstraint("thrust", on="input", radius=1, risk=0.1)
    problem = Problem(
        Model(1, 1, horizon=2), initial_mean=0, R=1, terminal_mean=3, constraints=[thrust]
    )
    diagnosis = diagnose(problem)
    assert "`thrust` (|u0| ≤ 1) at steps 0 to 1" in diagnosis.conflicts[0]
    assert diagnosis.mends[0].problem.constraints[0].radius == pytest.approx(1.5, abs=0.002)


@pytest.mark.parametrize(
    ("make", "field", "cause"),
    [
        (lambda: CART.replace(delay=1.5), "delay", "whole number"),
        (lambda: CART.replace(delay=4), "delay", "no input acts within a horizon of 4"),
        (lambda: CART.replace(outputs={"C": [1, 0, 0]}), "outputs.C", "2 column"),
        (lambda: CART.replace(outputs={"c": [1, 0]}), "outputs", "Did you mean `C`"),
        (lambda: cart(limit(on="output", upper=1)), "constraints['limit'].on", "has no outputs"),
        (lambda: cart(Q_output=1), "Q_output", "needs outputs"),
        (lambda: cart(limit(upper={"X": 1})), "constraints['limit'].upper", "Did you mean `x`"),
        (lambda: cart(terminal_mean={"y": 0}), "terminal_mean", "the names are x, v"),
        (lambda: cart(terminal_cov=1, terminal_cov_of=["y"]), "terminal_cov_of", "one of x, v"),
        (lambda: cart(terminal_cov_of=["x"]), "terminal_cov_of", "without a terminal covariance"),
        (lambda: cart(R=0, R_rate=0), "R", "`f` is free"),
        (lambda: cart(R=0, input_price=1), "R", "price alone .* small weight in R or R_rate"),
        (lambda: cart(spread={"R": 0}), "spread.R", "`f` is free"),
        (lambda: limit(upper=1, penalty=-1), "constraints['limit'].penalty", "zero or more"),
        (lambda: limit(radius=-1), "constraints['limit'].radius", "must be positive"),
        (lambda: limit(radius=1, upper=1), "constraints['limit'].upper", "not both"),
        (lambda: limit(slope=[1, 0]), "constraints['limit'].radius", "is missing"),
        (lambda: limit(radius=1, total=True), "constraints['limit'].total", "a ball has no sum"),
        (lambda: limit(upper=1, hard=True), "constraints['limit'].hard", "input or its rate"),
        (lambda: limit(upper=1, risk=0), "constraints['limit'].risk", "hard = true"),
        (
            lambda: cart(limit(a=[1, 0], b=[1] * 5, total=True)),
            "constraints['limit'].b",
            "constrained once",
        ),
    ],
)
def test_bad_input_names_the_key(make, field, cause):
    with pytest.raises(InputError, match=cause) as error:
        make()
    assert error.value.field == field


def test_hidden_states_count_before_they_are_allocated():
    tracemalloc.start()
    try:
        for delay, message in ((600, "needs 600 hidden states"), (400, "needs 1000×401×401")):
            with pytest.raises(InputError, match=f"delay: {message}"):
                Problem(Model(1, 1, horizon=1000, delay=delay), initial_mean=0, R=1)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_bill_of_zero_is_certified():
    heater = ChanceConstraint.box("heater", 0, 4, risk=0.001, on="input")
    model = Model(0.9, 1, 0.1, horizon=3)
    problem = Problem(model, initial_mean=20, R=0.005, input_price=0.16, constraints=[heater])
    assert solve(problem, solver="riccati").cost == pytest.approx(0, abs=1e-7)
    controller = Shrinking(problem)
    closed_loop(problem, controller, 5)
    assert not controller.solves["kept_failed"].any()
