"""Checks of single kernels. test_riccati.py runs them with Numba switched off."""

import numpy as np
import pytest

from smpc import solve
from smpc.solvers.mean import mean_map
from smpc.solvers.mean_kernel import aim
from smpc.solvers.riccati.certificate import certified, cost_floor, duality_gap
from smpc.solvers.riccati.curvature import curvature, matrix_of
from smpc.solvers.riccati.evaluate import evaluate
from smpc.solvers.riccati.system import pack, unpack
from smpc.solvers.riccati.workspace import Trial, allocate, zero_multipliers
from smpc.standard import small
from smpc.standard.lowering import standard_form
from smpc.standard.program import empty_answers, pick
from smpc.standard.propagation import policy_of
from tests.problems import OPTIMAL_COSTS, bundled


def trial_of(problem):
    program, instances = standard_form(problem)
    _, sweep, work, _, _ = allocate(program)
    policy, instance = policy_of(empty_answers(program, 1).policies, 0), pick(instances, 0)
    trial = Trial(
        program, mean_map(program), instance, policy, pick(zero_multipliers(program, 1), 0), sweep
    )
    aim(
        program,
        trial.law,
        instance.mean,
        instance.target,
        policy,
        sweep.eta_aimed,
        sweep.roots.vector,
    )
    return trial, work


def test_curvature_is_the_derivative_of_the_variances():
    trial, work = trial_of(bundled("converter").replace(initial_cov=0.01, terminal_cov=[0.5, 0.1]))
    rng, rows = np.random.default_rng(0), [1, 4, 9, 17, 20, 33]
    work.rows[:6], work.basis[:] = rows, rng.normal(size=(2, 2))
    curvature(trial, work, 0, 2)  # lists Λ's entries

    def variances(x):
        trial.multipliers.weight[rows] = x[:6]
        pull, terminal = np.empty((2, 2)), np.empty(3)
        unpack(pull, x[6:], work, 3)
        trial.multipliers.terminal[:] = work.basis @ np.linalg.cholesky(pull)
        evaluate(trial)
        pack(terminal, work.basis.T @ trial.policy.terminal_cov @ work.basis, work, 3)
        return np.r_[trial.policy.sigma[rows] ** 2, terminal]

    x = np.r_[rng.uniform(1, 5, 6), 2, 0.5, 3]
    differences = [(variances(x - d) - variances(x + d)) / 2e-5 for d in 1e-5 * np.eye(9)]
    variances(x)
    curvature(trial, work, 6, 2)
    np.testing.assert_allclose(matrix_of(work, 9), differences, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("name", ["double-integrator", "converter"])
def test_no_multipliers_give_a_bound_above_the_optimum_or_a_false_certificate(name):
    from smpc.planning import first_plan

    plan, best = first_plan(bundled(name), "riccati")
    assert plan.cost == pytest.approx(OPTIMAL_COSTS[name], rel=1e-7)
    trial, _ = trial_of(bundled(name))
    rng = np.random.default_rng(0)
    for spread in np.repeat([0, 0.01, 0.1, 1], [1, 10, 10, 10]):
        for value, optimal in zip(trial.multipliers, best.multipliers, strict=True):
            value[:] = optimal[0] * np.exp(spread * rng.normal(size=value.shape))
        spread_cost = evaluate(trial)
        bounds = trial.policy.cost[0] - duality_gap(trial), cost_floor(trial, spread_cost)
        assert max(bounds) <= OPTIMAL_COSTS[name] * (1 + 1e-8)
        assert certified(trial) == (spread == 0)


def test_general_sizes_stay_inside_their_arrays():
    """Compiled code does not check its indices. Python does."""
    from tests.random_problems import optimal_cost, random_problem

    for seed in range(8):
        problem = random_problem(seed, max_horizon=6)
        assert optimal_cost(problem, "riccati") == pytest.approx(
            optimal_cost(problem, "conic"), rel=1e-6
        )
    assert solve(bundled("converter")).solver == "riccati"


def test_small_matrix_algebra():
    rng = np.random.default_rng(0)
    L, X = np.tril(np.abs(rng.normal(size=(5, 5)))), rng.normal(size=(5, 3))
    S = L @ L.T + X @ X.T
    small.absorb(L, X, 5, 3)
    np.testing.assert_allclose(L, np.linalg.cholesky(S), atol=1e-12)

    values, vectors = S.copy(), np.eye(5)
    small.diagonalise(values, vectors)
    np.testing.assert_allclose(vectors @ np.diag(np.diag(values)) @ vectors.T, S, atol=1e-12)
    assert not small.cholesky(S.copy(), -1.01 * np.diag(values).min())

    J, b = S + np.triu(S) - np.tril(S), rng.normal(size=5)
    expected = np.linalg.solve(J, b)
    small.factorise(J, 5, np.empty(5))
    small.substitute(J, 5, b)
    np.testing.assert_allclose(b, expected)
