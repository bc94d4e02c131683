"""The cold method against another solver, closed forms, differences and duality."""

import subprocess
import sys

import numpy as np
import pytest

from smpc import InfeasibleError, SolverError, solve
from smpc.solvers.first import solve_first
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.cold import solver
from smpc.solvers.riccati.cold.certificate import certified, duality_gap
from smpc.solvers.riccati.cold.curvature import curvature, pack, unpack
from smpc.solvers.riccati.cold.evaluate import bounded_terms, evaluate
from smpc.solvers.riccati.cold.point import Factors
from smpc.solvers.riccati.cold.ray import refutes
from smpc.solvers.riccati.multipliers import Multipliers
from smpc.standard.lq import riccati, row_terms
from smpc.standard.program import penalty, pick
from smpc.standard.propagation import follow_spread
from tests.problems import bundled, standard_form, with_constraints
from tests.random_problems import held_by_half_spaces, optimal_cost, runaway, unstable_problem
from tests.random_programs import optimum, random_program

SEEDS = range(24)


def small(seed):
    return random_program(seed, max_horizon=7, max_faces=16)


@pytest.mark.parametrize("seed", SEEDS)
def test_it_agrees_with_conic_on_mixed_programs(seed):
    (cost, size), (expected, _) = (optimum(*small(seed), name) for name in ("riccati", "conic"))
    assert cost == pytest.approx(expected, abs=1e-6 * size)


def test_those_programs_include_the_hard_kinds():
    kinds = []
    for program, instance in map(small, SEEDS):
        answer, multipliers = solver.solve_from_nothing(MeanMap(program), instance)
        pulls, policy = multipliers.pull > 1e-6, answer.policies
        kinds.append(
            [
                answer.status[0] == 1,
                penalty(policy, instance.z, instance.cap)[0] > 1e-3,
                (pulls & (policy.sigma < program.rows.resolution)).any(),
                policy.cost[0] < 0,
                np.abs(multipliers.terminal).sum() > 1e-3,
                len(program.pinned) > 0,
            ]
        )
    assert np.any(kinds, axis=0).all()


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_conic_on_unstable_plants(seed):
    problem = unstable_problem(seed)
    expected = optimal_cost(problem, "conic")
    assert optimal_cost(problem, "riccati") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("horizon", [40, 100])
def test_a_runaway_is_costly_but_not_infeasible(horizon):
    """The input stays at its limit, so x_k = 10/3 + 5/3 · 1.3ᵏ until the last has no effect."""
    states = 10 / 3 + 5 / 3 * 1.3 ** np.arange(horizon)
    plan = solve(runaway(horizon), solver="riccati")
    assert plan.cost == pytest.approx(states @ states + horizon - 1, rel=1e-6)


def test_a_runaway_beyond_its_precision_is_not_called_infeasible():
    try:
        solve(runaway(170), solver="riccati")
    except SolverError as error:
        assert not isinstance(error, InfeasibleError)  # noqa: PT017


def test_half_spaces_alone_hold_a_plant_that_would_grow_by_1e15():
    """Far from both ends the cost grows by the same at each step."""
    costs = [solve(held_by_half_spaces(N), solver="riccati").cost for N in (100, 150, 200)]
    assert costs[2] - costs[1] == pytest.approx(costs[1] - costs[0], rel=1e-3)


@pytest.mark.parametrize("offset", [-1e-5, 1e-5])
def test_it_decides_on_the_edge_of_feasibility(offset):
    """The last step's noise is all that the terminal covariance must hold."""
    problem = bundled("double-integrator").replace(constraints=[], terminal_mean=None)
    model = problem.model.replace(B=np.eye(2), input_names=None)
    edge = problem.replace(model=model, R=1, terminal_cov=(1 + offset) * model.D[0] @ model.D[0].T)
    assert (optimal_cost(edge, "riccati") < np.inf) == (offset > 0)


def test_active_half_spaces_are_left_with_no_spare_risk():
    """`shrinking` would carry it, next to budgets as small as 1e-9 of the risk."""
    plan = solve(bundled("vehicle"))
    spare = np.sort(np.abs(1 - plan.risks / plan.budgets))
    assert spare[1] < 1e-11


def test_large_caps_give_the_least_violation():
    program, instance = standard_form(
        with_constraints(bundled("double-integrator"), b=5, steps=[10])
    )
    soft = instance._replace(cap=np.full_like(instance.cap, 1e6))
    assert optimum(program, instance, "riccati")[0] == np.inf
    assert optimum(program, soft, "riccati")[0] == pytest.approx(optimum(program, soft, "conic")[0])


@pytest.mark.parametrize("problem", [bundled("converter"), bundled("vehicle"), runaway(100)])
def test_no_multipliers_refute_a_feasible_problem(problem):
    program, instance = standard_form(problem)
    law, rng = MeanMap(program), np.random.default_rng(0)
    optimal = pick(solve_first(program, instance, "riccati").multipliers, 0)
    for spread in np.repeat([0, 0.1, 3], 4):
        noisy = (
            1e9 * (part + 1e-9) * np.exp(spread * rng.normal(size=part.shape)) for part in optimal
        )
        assert not refutes(law, pick(instance, 0), Multipliers(*noisy))


def searched(monkeypatch, program, instance):
    """The trial, and the last point and evaluation of its solve."""
    seen = []
    monkeypatch.setattr(solver, "certified", lambda *state: seen.append(state) or certified(*state))
    solver.solve_from_nothing(MeanMap(program), instance)
    return seen[-1]


@pytest.mark.parametrize("cap", [np.inf, 20.0])
def test_no_point_gives_a_bound_above_the_optimum_or_a_false_certificate(monkeypatch, cap):
    program, instance = standard_form(bundled("vehicle"))
    instance.cap[:] = cap
    best, _ = optimum(program, instance, "conic")
    trial, point, sweep = searched(monkeypatch, program, instance)
    assert certified(trial, point, sweep)
    rng, bounds = np.random.default_rng(0), []
    for spread in np.repeat([0.01, 0.1, 1], 10):
        noise = np.exp(spread * rng.normal(size=(5, len(point.rows))))
        noisy = point._replace(
            factors=Factors(*point.factors * noise), basis=noise[0, 0] * point.basis
        )
        noisy, result = evaluate(trial, noisy, sweep)
        objective = result.policy.cost + penalty(result.policy, instance.z[0], instance.cap[0])
        bounds.append(objective - duality_gap(trial, noisy, result))
        assert not certified(trial, noisy, result) or objective <= best * (1 + 2e-7)
    assert best * (1 - 1e-3) < max(bounds) <= best * (1 + 1e-8)


@pytest.mark.parametrize("outer_size", [0, 48])
def test_curvature_is_the_derivative_of_the_variances(monkeypatch, outer_size):
    monkeypatch.setattr("smpc.solvers.riccati.cold.curvature.OUTER_SIZE", outer_size)
    problem = bundled("converter").replace(initial_cov=0.01, terminal_cov=[0.5, 0.1])
    program, instance = standard_form(problem)
    _, _, sweep = searched(monkeypatch, program, instance)
    rng, rows = np.random.default_rng(0), np.array([1, 4, 9, 17, 20, 33])
    terms, basis = row_terms(program, rows), rng.normal(size=(2, 2))

    def respond(x):
        bounded = bounded_terms(program, basis @ np.linalg.cholesky(unpack(x[6:], 2)))
        feedback = riccati(program, program.spread_root, terms.scaled(x[:6] ** 0.5).then(bounded))
        return feedback, follow_spread(program, feedback.gains)

    def variances(x):
        _, spread = respond(x)
        return np.r_[spread.sigma[rows] ** 2, pack(basis.T @ spread.terminal_cov @ basis)]

    x = np.r_[rng.uniform(1, 5, 6), 2, 0.5, 3]
    differences = [(variances(x - d) - variances(x + d)) / 2e-5 for d in 1e-5 * np.eye(9)]
    feedback, spread = respond(x)
    there = sweep._replace(feedback=feedback, spread=spread)
    H = curvature(program, there, terms, bounded_terms(program, basis))
    np.testing.assert_allclose(H, differences, rtol=1e-5, atol=1e-10)


def test_a_first_plan_needs_neither_numba_nor_cvxpy():
    code = (
        "import sys, controllers, experiments\n"
        "controllers.Shrinking(experiments.load_scenario('vehicle').problem)\n"
        "sys.exit(bool({'numba', 'cvxpy'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
