"""Fuel, prices on states and costs per unit of time, against cone programs and sampling."""

import json

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import norm

from controllers import ShrinkingRecover, ShrinkingReset, Tube, registry
from experiments import load_scenario, run_study
from experiments.scenario import problem_document, scenario_from_document
from smpc import ChanceConstraint, InputError, Model, Obstacle, Problem, solve, steer_mean
from tests.textbook import CLASSICS

QUIET = {"jobs": 1, "progress": False}


def cart(horizon=10, D=0.01, dt=None, **options):
    """A mass in the plane, which starts at rest."""
    A, B = np.kron([[1, 1], [0, 1]], np.eye(2)), np.kron([[0.5], [1]], np.eye(2))
    model = Model(A, B, D * np.eye(4), horizon=horizon, dt=dt, input_names=["a", "b"])
    return Problem(model, **{"initial_mean": [-8, 3, 0, 0]} | options)


def limited(seed):
    rng, n, m = np.random.default_rng(seed), 3, 2
    A = np.eye(n) + 0.15 * rng.normal(size=(n, n))
    model = Model(A, rng.normal(size=(n, m)), 0.02 * np.eye(n), horizon=7)
    given = {"initial_mean": rng.normal(size=n), "initial_cov": 1e-3, "terminal_mean": np.zeros(n)}
    given |= {
        "fuel": rng.uniform(0.5, 2, (7, 1 + seed % 2)),
        "fuel_of": [[0], [1]] if seed % 2 else None,
    }
    given |= {"Q": 0.1, "R": 0.05, "state_price": 0.1 * rng.normal(size=n)} if seed % 3 == 2 else {}
    free = Problem(model, terminal_cov=0.05, **given)
    most = 0.9 * np.abs(solve(free).feedforward).max()
    return free.replace(
        constraints=[ChanceConstraint("u", on="input", lower=-most, upper=most, risk=0.05)]
    )


def by_cone_program(problem):
    """The least cost over all policies that are affine in the past noise."""
    model, (N, n, m) = problem.model, problem.model.B.shape
    noise = block_diag(np.linalg.cholesky(problem.initial_cov), *model.D)
    mean, root, cost, kept = problem.initial_mean, noise[:n], 0, []
    names, limit = list(model.input_names), problem.constraints[0].b.ravel()[0]
    price = np.zeros((N + 1, n)) if problem.state_price is None else problem.state_price
    for k in range(N):
        v, gain = cp.Variable(m), cp.Variable((m, n * (k + 1))) @ noise[: n * (k + 1)]
        both = cp.hstack([v[:, None], gain])
        for own, group in zip(problem.fuel[k], problem.fuel_of or [names], strict=True):
            cost += own * cp.norm(both[[names.index(name) for name in group]], "fro")
        cost += problem.R[k, 0, 0] * cp.sum_squares(both) + price[k] @ mean
        cost += problem.Q[k, 0, 0] * (cp.sum_squares(mean) + cp.sum_squares(root))
        kept.append(cp.abs(v) + norm.isf(0.05) * cp.norm(gain, axis=1) <= limit)
        mean = model.A[k] @ mean + model.B[k] @ v
        root = model.A[k] @ root + model.B[k] @ gain + noise[n * (k + 1) : n * (k + 2)]
    kept += [mean == 0, cp.sigma_max(root) <= np.sqrt(problem.terminal_cov[0, 0])]
    return cp.Problem(cp.Minimize(cost), kept).solve(cp.CLARABEL)


@pytest.mark.parametrize("seed", range(6))
def test_fuel_agrees_with_a_cone_program(seed):
    problem = limited(seed)
    assert solve(problem).cost == pytest.approx(by_cone_program(problem), rel=1e-3)


def test_without_noise_the_least_fuel_is_a_burn_at_either_end():
    problem = cart(D=0, fuel=2, terminal_mean=np.zeros(4))
    for plan in (solve(problem), steer_mean(problem)):
        assert plan.cost == pytest.approx(2 * 2 * np.hypot(8, 3) / 9, rel=1e-3)


def test_a_plan_that_need_not_thrust_does_not():
    plan = solve(cart(D=0, fuel=1, initial_mean=np.zeros(4)))
    assert plan.cost < 1e-6
    assert not plan.feedforward.any()


def test_a_nonlinear_transfer_burns_what_an_nlp_solver_finds():
    # IPOPT's 15.6883 is for a true ball.
    assert solve(CLASSICS["mars"].problem(R=0, fuel=1)).cost == pytest.approx(15.6883, rel=0.03)


def test_fuel_among_obstacles_is_less_than_that_of_the_plan_of_least_energy():
    rock = Obstacle("rock", of=["x0", "x1"], center=[-4, 1.3], radius=1, risk=0.01)
    problem = cart(fuel=1, terminal_mean=np.zeros(4), obstacles=[rock])
    plan, smooth = solve(problem), solve(problem.replace(fuel=None, R=1))
    assert plan.cost < 0.9 * problem.cost(smooth.means, smooth.feedforward)
    assert (plan.risks <= plan.budgets * (1 + 1e-6)).all()
    assert plan.gap is None


@pytest.mark.parametrize("sensor", [{}, {"C": np.eye(2, 4), "V": 1e-4}])
def test_closed_loops_burn_at_most_the_bound_and_keep_their_risks(sensor):
    lane = ChanceConstraint("lane", lower={"x1": -0.1}, risk=0.02)
    problem = cart(fuel=1, terminal_mean=np.zeros(4), terminal_cov=0.01, constraints=[lane])
    problem = problem.replace(model=problem.model.replace(**sensor))
    study = run_study(problem, controllers=["solve-once", "shrinking"], trials=400, **QUIET)
    for result in study.results.values():
        burnt = np.linalg.norm(result.inputs, axis=2).sum(axis=1)
        assert burnt == pytest.approx(result.per_trial(len(burnt)).costs)
        assert result.cost.low <= result.plan.cost
        assert result.verdict != "exceeds"


def test_after_a_gust_it_thrusts_where_the_first_plan_coasted():
    lane = ChanceConstraint("lane", lower={"x1": -1}, upper={"x1": 1}, risk=0.01)
    given = {"initial_mean": [-8, 0, 0, 0], "terminal_mean": np.zeros(4), "constraints": [lane]}
    problem = cart(D=0.002, fuel=1, **given)
    controller, x, model = ShrinkingRecover(problem), problem.initial_mean, problem.model
    assert np.abs(controller.plan.feedforward[3:8]).max() < 2e-3
    pushes, sides = [], []
    for k in range(10):
        u = controller.step(k, x)
        x = model.A[k] @ x + model.B[k] @ u + (k == 2) * np.array([0, 0, 0, 0.5])
        pushes.append(u[1]), sides.append(x[1])
    assert sum(pushes[3:8]) < -0.3
    assert max(sides) < 1


@pytest.mark.parametrize("name", registry.NAMES)
@pytest.mark.parametrize("fuel", [None, 0.3])
def test_without_noise_every_controller_pays_what_the_plan_does(name, fuel):
    given = {"Q": 0.1, "R": 1, "QN": 2, "state_price": [0.5, -1, 0, 0.2], "reference": [1, 2, 0, 0]}
    problem = cart(D=1e-7, dt=0.5, per_time=True, fuel=fuel, input_price=0.1, **given)
    window = 4 if name in registry.WINDOWED else None
    result = run_study(problem, controllers=[name], window=window, trials=2, **QUIET)[name]
    x, u = cp.Variable((11, 4)), cp.Variable((10, 2))
    errors = x - np.tile(given["reference"], (11, 1))
    stages = 0.1 * cp.sum_squares(errors[:-1]) + cp.sum_squares(u) + 0.1 * cp.sum(u)
    stages += cp.sum(x @ given["state_price"]) + (fuel or 0) * cp.sum(cp.norm(u, axis=1))
    moves = x[1:] == x[:-1] @ problem.model.A[0].T + u @ problem.model.B[0].T
    cost = cp.Minimize(0.5 * stages + 2 * cp.sum_squares(errors[-1]))
    least = cp.Problem(cost, [x[0] == problem.initial_mean, moves]).solve(cp.CLARABEL)
    assert result.cost.mean == pytest.approx(least, abs=2e-3 if fuel else 1e-5)
    assert solve(problem).cost == pytest.approx(least, abs=2e-3 if fuel else 1e-5)


@pytest.mark.parametrize("solver", ["riccati", "conic", "paper"])
def test_a_price_on_a_state_is_a_moved_reference(solver):
    wall = ChanceConstraint("wall", upper={"x0": -3.5}, risk=0.01)
    priced = cart(Q=1, QN=1, R=1, state_price={"x0": 6}, constraints=[wall])
    moved = cart(Q=1, QN=1, R=1, reference={"x0": -3}, constraints=[wall])
    assert solve(priced, solver=solver).cost == pytest.approx(solve(moved).cost - 11 * 9, rel=1e-5)


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_updated_prices_act_as_stated_ones_do(kind):
    problem, prices = (
        cart(Q=1, R=1, dt=0.5, per_time=True),
        {"state_price": [4, 0, 1, 0], "input_price": 2},
    )
    told, built = kind(problem, window=4), kind(problem.replace(**prices), window=4)
    told.update(**prices)
    assert told.step(0, problem.initial_mean) == pytest.approx(built.step(0, problem.initial_mean))


def test_a_file_holds_the_whole_cost():
    problem = cart(dt=2, fuel=[1, 3], fuel_of=[["a"], ["b"]], state_price=1, per_time=True)
    again = scenario_from_document(json.loads(json.dumps(problem_document(problem)))).problem
    # Two groups at 1 and 3 for 10 steps, and four states at 11.
    assert again.cost(np.ones((11, 4)), np.ones((10, 2))) == 2 * (40 + 44)


def test_the_bundled_rendezvous_burns_what_a_cone_program_finds():
    assert solve(load_scenario("fuel-rendezvous").problem).cost == pytest.approx(557.5064, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fuel": -1}, "fuel: must not be negative"),
        ({"fuel": [1, 2]}, "fuel: must have 1 entries"),
        ({"fuel": 1, "fuel_of": ["c"]}, "fuel_of: .*'c'"),
        ({"fuel": 1, "fuel_of": ["a"]}, "R: .*`b` is free"),
        ({"R": 1, "fuel_of": ["a"]}, "fuel_of: has no effect"),
        ({"R": 1, "per_time": True}, "per_time: needs .* dt"),
        ({"R": 1, "state_price": [1, 2]}, "state_price: must have 4"),
    ],
)
def test_a_bad_cost_names_its_key(given, message):
    with pytest.raises(InputError, match=message):
        cart(**given)


def test_fuel_cannot_run_past_the_horizon():
    with pytest.raises(InputError, match="its fuel is weighed"):
        ShrinkingReset(cart(Q=1, fuel=1), window=3, endless=True)
