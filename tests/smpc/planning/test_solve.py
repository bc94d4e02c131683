"""The solvers against references, closed forms, sampling and each other."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.stats import norm

from controllers import SolveOnce
from smpc import ChanceConstraint, InfeasibleError, Model, Problem, SolverError, solve
from smpc.solvers import first
from smpc.standard.program import Status
from tests.problems import OPTIMAL_COSTS, bundled, closed_loop, in_units, rates, with_constraints
from tests.random_problems import optimal_cost, random_problem

SOLVERS = ["riccati", "conic", "paper"]


@pytest.mark.parametrize("name", OPTIMAL_COSTS)
@pytest.mark.parametrize("factors", [(1, 1), (1e3, 1e3), (1e-3, 1e-3), (1e3, 1e-3), (1e-3, 1e3)])
def test_the_reference_costs_in_any_units(name, factors):
    problem = bundled(name)
    plan = solve(in_units(problem, np.repeat(factors, problem.model.n_states // 2)))
    assert (plan.solver, plan.fallback) == ("riccati", None)
    assert plan.cost == pytest.approx(OPTIMAL_COSTS[name], rel=1e-6)


def test_conic_is_not_misled_by_units():
    plan = solve(in_units(bundled("vehicle"), [1e3, 1e3, 1e-3, 1e-3]), solver="conic")
    assert plan.cost == pytest.approx(OPTIMAL_COSTS["vehicle"], rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_riccati_agrees_with_conic(seed):
    problem = random_problem(seed, max_horizon=10)
    expected = optimal_cost(problem, "conic")
    assert optimal_cost(problem, "riccati") == pytest.approx(expected, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("seed", range(100, 115))
def test_paper_agrees_with_both(seed):
    problem = random_problem(seed, max_states=3, max_horizon=6)
    costs = [optimal_cost(problem, solver) for solver in SOLVERS]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(("seeds", "sizes"), [(range(40), (5, 10)), (range(100, 115), (3, 6))])
def test_those_problems_include_the_hard_kinds(seeds, sizes):
    problems = [random_problem(seed, *sizes) for seed in seeds]
    feasible = [p for p in problems if optimal_cost(p, "riccati") < np.inf]
    assert len(problems) / 2 < len(feasible) < len(problems)
    for part in (lambda p: p.initial_cov, lambda p: p.model.D[0], lambda p: p.Q[0]):
        assert any(0 < np.linalg.matrix_rank(part(p)) < p.model.n_states for p in feasible)


def test_without_constraints_the_gains_are_lqr():
    A, B = np.array([[1.1, 0.2], [0, 0.9]]), np.array([[0.0], [1]])
    P = solve_discrete_are(A, B, np.eye(2), 2)
    plan = solve(Problem(Model(A, B, 0.1, horizon=6), initial_mean=[1, 2], Q=1, R=2, QN=P))
    np.testing.assert_allclose(plan.gains[3], -B.T @ P @ A / (2 + B.T @ P @ B))
    assert plan.cost == pytest.approx([1, 2] @ P @ [1, 2] + 6 * 0.01 * np.trace(P))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("limit", "saturated"), [(0.0, False), (-1.5, True)])
def test_one_step_has_a_closed_form(solver, limit, saturated):
    """With x⁺ = x + u, minimise v² + K² subject to v + z |1 + K| ≤ limit."""
    z = norm.isf(0.2)
    wall = ChanceConstraint("wall", [1], limit, risk=0.2, steps=[1])
    problem = Problem(
        Model(1, 1, horizon=1), initial_mean=0, initial_cov=1, R=1, constraints=[wall]
    )
    expected = limit**2 + 1 if saturated else (z - limit) ** 2 / (1 + z**2)
    plan = solve(problem, solver=solver)
    assert plan.cost == pytest.approx(expected, rel=1e-6)
    assert (plan.covariances[1, 0, 0] < 1e-12) == saturated


def test_sampling_confirms_a_plan():
    problem = bundled("converter")
    controller = SolveOnce(problem)
    states, inputs = closed_loop(problem, controller, 40_000)
    plan, costs = controller.plan, problem.cost(states, inputs)
    np.testing.assert_allclose(states.mean(axis=0), plan.means, atol=0.005)
    np.testing.assert_allclose(np.cov(states[:, -1].T), plan.covariances[-1], rtol=0.03, atol=3e-4)
    np.testing.assert_allclose(
        inputs.var(axis=0), plan.input_covariances[:, 0], rtol=0.03, atol=1e-12
    )
    np.testing.assert_allclose(rates(problem, states, inputs), plan.risks, atol=0.005)
    assert costs.mean() == pytest.approx(plan.cost, abs=4 * costs.std() / 200)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_saturated_input_is_not_counted_as_violating(solver):
    problem = bundled("converter").replace(initial_mean=[0, 4.8])
    controller = SolveOnce(problem, solver=solver)
    states, inputs = closed_loop(problem, controller, 200)
    np.testing.assert_allclose(inputs[:, :2], 0.2, atol=1e-7)
    rows = problem.halfspaces
    assert not rates(problem, states, inputs)[rows.on_input & (rows.step < 2)].any()


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: with_constraints(p, b=9), "`wall` at step 0 has risk 0.207 under the initial"),
        (lambda p: with_constraints(p, b=5, steps=[10]), "no policy"),
        (lambda p: p.replace(terminal_cov=1.5e-4), "no policy"),
    ],
)
def test_an_infeasible_problem_gives_no_plan(solver, change, message):
    with pytest.raises(InfeasibleError, match=message):
        solve(change(bundled("double-integrator")), solver=solver)


def test_a_singular_terminal_bound_is_met():
    model = Model([[1, 1], [0, 1]], [0, 1], [0, 0.1], horizon=6)
    problem = Problem(model, initial_mean=[1, 0], initial_cov=0.5, R=1)
    direct = problem.replace(model=model.replace(B=[0.5, 1]), terminal_cov=[0, 1])
    plan = solve(direct, solver="riccati")
    assert plan.covariances[-1, 0, 0] < 1e-13
    nearly = solve(direct.replace(terminal_cov=[1e-8, 1]), solver="conic")
    assert plan.cost == pytest.approx(nearly.cost, rel=2e-3)
    # Without noise, cancelling the spread is the minimum-energy problem.
    quiet = problem.replace(model=model.replace(D=0), terminal_cov=0)
    reach = np.array([[5, 4, 3, 2, 1, 0], [1] * 6])
    drift = np.array([[1, 6], [0, 1]])
    energy = 0.5 * np.trace(drift.T @ np.linalg.solve(reach @ reach.T, drift))
    assert solve(quiet, solver="riccati").cost == pytest.approx(energy, rel=1e-5)


def test_an_unstable_plant_over_a_long_horizon():
    """Aᴺ is 1e19 here. The cheapest way to stop x⁺ = a x + u costs (a² − 1) x²."""
    problem = Problem(Model(1.25, 1, horizon=200), initial_mean=2, R=1, terminal_mean=0)
    assert solve(problem, solver="riccati").cost == pytest.approx((1.25**2 - 1) * 4)
    limit = ChanceConstraint.box("thrust", lower=-0.7, upper=0.7, risk=0.01, on="input")
    noisy = problem.replace(
        model=Model(1.25, 1, 0.02, horizon=200), terminal_cov=0.001, constraints=[limit]
    )
    states, inputs = closed_loop(noisy, SolveOnce(noisy, solver="riccati"), 2000)
    assert inputs[:, 0] == pytest.approx(-0.7)
    assert states[:, -1].var() == pytest.approx(0.001, rel=0.1)


@pytest.mark.parametrize("fault", ["gives up", "cries infeasible", "returns a wrong plan"])
def test_auto_falls_back_and_says_so(monkeypatch, fault):
    solve(bundled("converter"))  # loads the real solver first
    real = first.solve_from_nothing

    def faulty(*arguments):
        answer, multipliers = real(*arguments)
        answer.policies.gains[:] *= 0.5
        answer.status[0] = {"gives up": Status.FAILED, "cries infeasible": Status.INFEASIBLE}.get(
            fault, Status.SOLVED
        )
        return answer, multipliers

    monkeypatch.setattr(first, "solve_from_nothing", faulty)
    plan = solve(bundled("double-integrator"))
    assert plan.solver == "conic"
    assert "riccati" in plan.fallback
    assert plan.cost == pytest.approx(OPTIMAL_COSTS["double-integrator"], rel=1e-6)
    with pytest.raises((SolverError, InfeasibleError)):
        solve(bundled("double-integrator"), solver="riccati")


def test_a_repeated_constraint_changes_nothing():
    problem = bundled("vehicle")
    twins = [dataclasses.replace(c, name=c.name + " again") for c in problem.constraints]
    plan = solve(problem.replace(constraints=[*problem.constraints, *twins]), solver="riccati")
    assert plan.cost == pytest.approx(OPTIMAL_COSTS["vehicle"], rel=1e-6)


def test_an_unstable_plant_that_only_its_constraints_hold():
    model = Model([[1.05, 0.1], [0.2, 1.05]], [0, 0.1], 0.01, horizon=45)
    box = ChanceConstraint.box("box", lower=-2, upper=[2, 2], risk=0.01)
    problem = Problem(model, initial_mean=[1, 0], R=1, constraints=[box])
    expected = solve(problem, solver="conic").cost
    assert solve(problem, solver="riccati").cost == pytest.approx(expected, rel=1e-6)
