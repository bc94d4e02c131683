import dataclasses

import numpy as np
import pytest

from experiments import run_study
from smpc import ChanceConstraint, allocate_risk, solve
from tests.problems import bundled


def cone(allocation, **options):
    sides = [[0.2, -1, 0, 0], [0.2, 1, 0, 0]]
    entry = ChanceConstraint("cone", sides, 0.2, joint_risk=0.021, allocation=allocation, **options)
    return bundled("vehicle").replace(constraints=[entry])


def test_allocation_lowers_the_cost_within_the_joint_risk():
    assert solve(cone("even")).cost == pytest.approx(102704.0, abs=0.05)
    plan = solve(cone("iterative"))
    assert plan.cost <= 102699
    assert plan.budgets.sum() <= 0.021
    fixed = allocate_risk(cone("iterative"))
    np.testing.assert_array_equal(fixed.halfspaces.risk, plan.budgets)
    assert solve(fixed, solver="conic").cost == pytest.approx(plan.cost, rel=1e-6)


def test_the_order_of_the_steps_does_not_matter():
    steps = list(np.random.default_rng(0).permutation(21))
    shuffled = solve(cone("iterative", steps=steps))
    np.testing.assert_allclose(shuffled.budgets, solve(cone("iterative")).budgets)


def test_each_entry_keeps_its_own_joint_risk():
    problem = bundled("dubins")
    entries = [dataclasses.replace(c, allocation="iterative") for c in problem.constraints]
    allocated = allocate_risk(problem.replace(constraints=entries))
    assert allocated.halfspaces.boole_bound("state") <= 0.1
    assert allocated.halfspaces.boole_bound("input") <= 0.01
    assert solve(allocated).cost < solve(problem).cost - 1


def test_the_joint_rate_comes_closer_to_its_bound():
    options = {"controllers": ["solve-once"], "trials": 20_000, "jobs": 1, "progress": False}
    even, iterative = (
        run_study(cone(how), **options)["solve-once"] for how in ("even", "iterative")
    )
    assert even.joint.high < iterative.joint.low < 0.021
    assert iterative.verdict != "exceeds"
