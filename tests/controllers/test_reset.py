import dataclasses

import numpy as np
import pytest

from controllers import ShrinkingReset, SolveOnce
from smpc import ChanceConstraint, Model, Problem, solve
from smpc.solvers import resolver
from smpc.standard.program import Status
from tests.problems import bundled, closed_loop, with_horizon, within_bounds


def test_each_input_begins_a_fresh_solve_from_the_measured_state():
    problem = bundled("vehicle")
    states, inputs = closed_loop(problem, ShrinkingReset(problem), 1)
    for k in (0, 6, 12):
        later = [dataclasses.replace(c, steps=range(1, 21 - k)) for c in problem.constraints]
        rest = with_horizon(problem, 20 - k)
        rest = rest.replace(initial_mean=states[0, k], initial_cov=0, constraints=later)
        np.testing.assert_allclose(
            inputs[0, k], solve(rest, solver="conic").feedforward[0], atol=1e-3
        )


def test_the_last_input_aims_at_the_nearest_mean_in_the_bounds_metric():
    problem = bundled("vehicle").replace(constraints=[])
    states, inputs = closed_loop(problem, ShrinkingReset(problem), 1)
    A, B, weight = problem.model.A[0], problem.model.B[0], np.linalg.inv(problem.terminal_cov)
    nearest = np.linalg.solve(B.T @ weight @ B, -B.T @ weight @ A @ states[0, -2])
    np.testing.assert_allclose(inputs[0, -1], nearest, rtol=1e-6)


def test_an_infeasible_resolve_continues_the_last_plan():
    wall = ChanceConstraint("wall", [1], 1, risk=0.1)
    thrust = ChanceConstraint.box("thrust", lower=-1, upper=1, risk=0.1, on="input")
    problem = Problem(
        Model(1, 1, 0.1, horizon=3), initial_mean=0, Q=1, R=1, constraints=[wall, thrust]
    )
    controller = ShrinkingReset(problem)
    controller.step(0, [0.0])
    assert controller.step(1, [5.0]) == pytest.approx(controller.plan.inputs(1, np.array([5.0])))
    assert (controller.solves["adopted"][0], controller.solves["kept_infeasible"][0]) == (1, 1)


def test_a_failed_resolve_goes_to_conic_and_is_counted(monkeypatch):
    problem = bundled("converter")
    _, expected = closed_loop(problem, ShrinkingReset(problem), 1)
    real = resolver.solve_riccati

    def failing_at_step_three(program, *arguments):
        answers = real(program, *arguments)
        if len(program.A) == 8:
            answers.status[:], answers.policies.feedforward[:] = Status.FAILED, np.nan
        return answers

    monkeypatch.setattr(resolver, "solve_riccati", failing_at_step_three)
    controller = ShrinkingReset(problem)
    np.testing.assert_allclose(closed_loop(problem, controller, 1)[1], expected, atol=1e-4)
    assert (controller.solves["fallback"][0], controller.solves["adopted"][0]) == (1, 11)


def test_without_constraints_the_windows_terminal_cost_loses_nothing():
    model = Model([[1, 0.5], [0, 1]], [0, 1], 0.1, c=[0, -0.1], horizon=12)
    problem = Problem(model, initial_mean=[3, 0], Q=[1, 0], R=2, reference=lambda k: [k / 4, 0])
    _, inputs = closed_loop(problem, ShrinkingReset(problem, window=2), 3)
    np.testing.assert_allclose(inputs, closed_loop(problem, SolveOnce(problem), 3)[1], atol=1e-9)


def test_a_window_slides_through_a_long_run():
    problem = with_horizon(bundled("converter"), 60)
    controller = ShrinkingReset(problem, window=11)
    states, inputs = closed_loop(problem, controller, 500)
    assert within_bounds(problem, states, inputs)
    assert np.abs(states[:, -5].mean(axis=0)).max() < 0.05
    controller.step(0, problem.initial_mean)
    assert len(controller.forecast()[0]) == 12
