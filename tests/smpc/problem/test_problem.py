"""Stating a problem: what is refused, and how constraints become half-spaces."""

import numpy as np
import pytest

from smpc import ChanceConstraint, InputError, Model, Problem, solve, steer_mean
from tests.problems import bundled

MODEL = Model([[1, 1], [0, 1]], [0, 1], 0.1, horizon=3)


def problem(**changes):
    return Problem(**{"model": MODEL, "initial_mean": [0, 0], "R": 1} | changes)


def wall(**changes):
    return ChanceConstraint(**{"name": "wall", "a": [1, 0], "b": 1, "risk": 0.1} | changes)


@pytest.mark.parametrize(
    ("make", "field", "cause"),
    [
        (lambda: problem(initial_mean=[0, 0, 0]), "initial_mean", "2 entries"),
        (lambda: problem(initial_mean=[0, np.nan]), "initial_mean[1]", "nan"),
        (lambda: problem(initial_cov=[[1, 0.5], [0, 1]]), "initial_cov", "not symmetric"),
        (lambda: problem(initial_cov=[[1, 2], [2, 1]]), "initial_cov", "semidefinite"),
        (lambda: problem(terminal_cov=[1e6, -1e-9]), "terminal_cov", "semidefinite"),
        (lambda: problem(R=0), "R", "not positive definite"),
        (lambda: problem(Q=[np.eye(2)] * 2), "Q", "one per step"),
        (lambda: problem(constraints=[wall(), wall()]), "constraints", "two are named"),
        (lambda: wall(risk=0.5), "constraints['wall'].risk", "between 0 and 0.5"),
        (lambda: wall(joint_risk=0.1), "constraints['wall'].risk", "exactly one"),
        (lambda: wall(allocation="iterative"), "constraints['wall'].allocation", "joint_risk"),
        (lambda: problem(constraints=[wall(steps=[4])]), "constraints['wall'].steps", "0..3"),
        (lambda: problem(constraints=[wall(on="input")]), "constraints['wall'].a", "one per input"),
        (lambda: problem(constraints=[wall(b=[1, 2])]), "constraints['wall'].b", "4 steps"),
        (
            lambda: solve(problem(model=Model([[9, 0], [0, 1]], [0, 1], horizon=400), Q=1)),
            "horizon",
            "grows",
        ),
        (lambda: solve(problem(), solver="osqp"), "solver", "riccati"),
    ],
)
def test_bad_input_names_the_field_and_the_cause(make, field, cause):
    with pytest.raises(InputError, match=cause) as error:
        make()
    assert error.value.field == field


@pytest.mark.parametrize("method", [solve, steer_mean])
def test_an_unreachable_terminal_mean_is_bad_input(method):
    one_step = Model(MODEL.A[0], MODEL.B[0], horizon=1)
    with pytest.raises(InputError, match=r"terminal_mean: .* nearest mean is \[0, 2\]"):
        method(problem(model=one_step, terminal_mean=[1, 2]))


@pytest.mark.parametrize(
    ("name", "state", "inputs"),
    [
        ("double-integrator", 0.011, 0),
        ("vehicle", 0.021, 0),
        ("dubins", 0.1, 0.01),
        ("converter", 1, 1),
    ],
)
def test_boole_bounds(name, state, inputs):
    rows = bundled(name).halfspaces
    assert (rows.boole_bound(), rows.boole_bound("input")) == pytest.approx((state, inputs))


def test_limits_follow_the_listed_steps():
    rows = problem(constraints=[wall(b=[30, 10], steps=[3, 1])]).halfspaces
    assert (list(rows.step), list(rows.b)) == ([1, 3], [10, 30])


def test_a_value_on_its_limit_satisfies_it_and_a_missing_one_does_not():
    rows = problem(constraints=[wall(a=[1], b=0.3, on="input")]).halfspaces
    inputs = np.array([[0.1 + 0.2], [0.300001], [np.nan]])
    assert list(rows.violated(np.zeros((4, 2)), inputs)) == [False, True, True]


def test_a_far_origin_does_not_blunt_the_violation_test():
    far = problem(initial_mean=[7e6, 0], initial_cov=0.01, constraints=[wall(b=7e6)])
    assert far.halfspaces.violated(np.tile([7e6 + 1e-4, 0], (4, 1)), np.zeros((3, 1))).all()


def test_a_validated_problem_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        problem().R[0, 0, 0] = -1
