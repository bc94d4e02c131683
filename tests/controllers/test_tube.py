import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

from controllers import Tube
from smpc import ChanceConstraint, InfeasibleError, InputError, Model, Problem, solve
from tests.integer_problems import integer_case
from tests.problems import (
    bundled,
    closed_loop,
    rates,
    with_constraints,
    with_horizon,
    within_bounds,
)


def reference_step(problem, gains, start, state, nominal):
    """The indirect-feedback QP, written out in CVXPY. Returns the input and the next nominal."""
    model, rows, (N, n, m) = problem.model, problem.halfspaces, problem.model.B.shape
    spread = [problem.initial_cov]
    for A, B, D, K in zip(model.A, model.B, model.D, gains, strict=True):
        spread.append((A + B @ K) @ spread[-1] @ (A + B @ K).T + D @ D.T)
    z, x, v = cp.Variable((N + 1, n)), cp.Variable((N + 1, n)), cp.Variable((N, m))
    cost, constraints = cp.quad_form(x[N], problem.QN), [z[start] == nominal, x[start] == state]
    for k in range(start, N):
        u = v[k] + gains[k] @ (x[k] - z[k])
        cost += cp.quad_form(x[k], problem.Q[k]) + cp.quad_form(u, problem.R[k])
        constraints += [z[k + 1] == model.A[k] @ z[k] + model.B[k] @ v[k]]
        constraints += [x[k + 1] == model.A[k] @ x[k] + model.B[k] @ u]
    for k, on_input, a, b, risk in zip(
        rows.step, rows.on_input, rows.a, rows.b, rows.risk, strict=True
    ):
        if k >= start + (not on_input):
            value, of_error = (
                (a[n:] @ v[k], a[n:] @ gains[k]) if on_input else (a[:n] @ z[k], a[:n])
            )
            sigma = np.sqrt(of_error @ spread[k] @ of_error)
            constraints.append(value <= b - (norm.isf(risk) - 1e-6) * sigma)
    if problem.terminal_mean is not None:
        constraints.append(z[N] == problem.terminal_mean)
    cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)
    return v.value[start] + gains[start] @ (state - nominal), z.value[start + 1]


@pytest.mark.parametrize(("name", "given"), [("converter", [[-0.1, 0.1]]), ("vehicle", None)])
def test_the_qp_agrees_with_cvxpy(name, given):
    problem = bundled(name)
    tube = Tube(problem, gains=given)
    states, inputs = closed_loop(problem, tube, 1)
    nominal = problem.initial_mean
    for k in range(8):
        expected, nominal = reference_step(problem, tube.plan.gains, k, states[0, k], nominal)
        np.testing.assert_allclose(inputs[0, k], expected, atol=2e-5)
    # With other than optimal gains, the measurements move the nominal path.
    assert (np.abs(nominal - tube.plan.means[8]).max() > 1e-3) == (given is not None)


@pytest.mark.parametrize(("name", "source"), [("converter", "lqr"), ("vehicle", "steering")])
def test_the_bounds_hold_and_are_used(name, source):
    problem = bundled(name) if name == "converter" else with_constraints(bundled(name), risk=0.05)
    tube = Tube(problem)
    states, inputs = closed_loop(problem, tube, 600)
    assert (tube.gain_source, tube.caveats()) == (source, [])
    assert within_bounds(problem, states, inputs)
    assert rates(problem, states, inputs).max() > 0.03
    assert tube.solves["adopted"].mean() > 0.98 * problem.horizon


def test_the_terminal_moments_are_those_of_the_steering_plan():
    problem = bundled("double-integrator").replace(terminal_mean=None)
    states, _ = closed_loop(problem, Tube(problem), 1000)
    np.testing.assert_allclose(np.cov(states[:, -1].T), solve(problem).covariances[-1], atol=0.06)


def test_a_window_stays_feasible_through_a_long_run():
    problem = with_horizon(bundled("converter"), 200)
    tube = Tube(problem, window=11)
    states, inputs = closed_loop(problem, tube, 200)
    assert not tube.caveats()
    assert within_bounds(problem, states, inputs)
    assert not tube.solves["kept_infeasible"].any()
    assert np.abs(states[:, -5].mean(axis=0)).max() < 0.05


def braking(model):
    """The reference lies just before a wall, and braking takes longer than a short window."""
    wall = ChanceConstraint("wall", [1, 0], 10, risk=0.05)
    brakes = ChanceConstraint.box("brakes", lower=-0.2, upper=0.2, risk=0.05, on="input")
    return Problem(
        model, initial_mean=[0, 0], Q=[1, 0.1], R=1, reference=[9, 0], constraints=[wall, brakes]
    )


def test_the_terminal_set_is_what_keeps_a_window_feasible():
    model = Model([[1, 0.5], [0, 1]], [0.125, 0.5], 0.002, horizon=40)
    problem, tube = braking(model), Tube(braking(model), window=3)
    states, inputs = closed_loop(problem, tube, 50)
    assert (tube.solves["adopted"] == 40).all()
    assert within_bounds(problem, states, inputs)
    assert states[:, -1, 0].mean() == pytest.approx(9, abs=0.1)

    varying = braking(model.replace(c=lambda k: [0, 1e-9 * k]))
    blind = Tube(varying, window=3)
    closed_loop(varying, blind, 5)
    assert "varies with time" in blind.caveats()[0]
    assert blind.solves["kept_infeasible"].all()


def test_what_cannot_work_is_refused_with_the_reason():
    with pytest.raises(InfeasibleError, match="gains miss the terminal covariance"):
        Tube(bundled("vehicle"), gains=np.zeros((2, 4)))
    with pytest.raises(InfeasibleError, match="window of 2 is too short"):
        Tube(
            braking(Model([[1, 0.5], [0, 1]], [0.125, 0.5], 0.002, horizon=40)).replace(
                initial_mean=[-300, 0]
            ),
            window=2,
        )
    with pytest.raises(InputError, match="gains: must be 2×4"):
        Tube(bundled("vehicle"), gains=np.zeros((4, 2)))
    with pytest.raises(InputError, match="window: must be at least 1"):
        Tube(bundled("vehicle"), window=0)


def test_a_far_origin_does_not_loosen_the_nominal_path():
    def moved(by):
        wall = ChanceConstraint("wall", [1, 1], 20 + by, risk=0.05)
        ends = {"initial_mean": [by, 8], "terminal_mean": [by + 6, 0]}
        return bundled("double-integrator").replace(constraints=[wall], **ends)

    near, far = (closed_loop(moved(by), Tube(moved(by)), 20)[0] for by in (0, 7e6))
    np.testing.assert_allclose(far[:, -1] - [7e6, 0], near[:, -1], atol=1e-4)


@pytest.mark.parametrize("window", [None, 3])
@pytest.mark.parametrize("far", [1e9, 1e10, 1e20])
def test_a_far_limit_is_as_good_as_none(far, window):
    def run(limit):
        box = ChanceConstraint.box("box", [-limit, -1], [limit, limit], risk=0.05)
        model = Model([[1, 1], [0, 1]], [0, 1], 0.05, horizon=6)
        problem = Problem(model, initial_mean=[5, 0], initial_cov=0.01, Q=1, R=1, constraints=[box])
        tube = Tube(problem, window=window)
        assert (tube.gain_source, round(tube.plan.cost, 2)) == ("lqr", 89.48)
        return closed_loop(problem, tube, 3)[1]

    np.testing.assert_allclose(run(far), run(np.inf), atol=1e-6)


def test_a_sinusoid_that_no_input_stills_has_no_terminal_set():
    A, turn = np.eye(5) + np.diag([1, 1, 1, 0], 1), 0.2
    A[3:, 3:] = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    wall = ChanceConstraint("wall", np.eye(5)[0], 5, risk=0.01)
    model = Model(A, np.eye(5)[2], 0.01, horizon=3)
    problem = Problem(model, initial_mean=np.eye(5)[0], Q=1, R=1, constraints=[wall])
    assert (
        "no terminal set, because the model is not stabilisable"
        in Tube(problem, window=2).caveats()[0]
    )


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("exported", [True, False])
def test_an_interrupt_during_a_solve_reaches_python_and_changes_no_result(exported, monkeypatch):
    problem = bundled("vehicle")
    tube, caught, stop = Tube(problem), threading.Semaphore(0), threading.Event()
    expected, lost = closed_loop(problem, tube, 10)[1], []
    if not exported:  # as in OSQP's build for Windows
        monkeypatch.setattr("controllers.tube.interruptible._interrupted", None)

    def interrupt():
        while not stop.wait(0.003):
            os.kill(os.getpid(), signal.SIGINT)
            lost.append(not caught.acquire(timeout=5))

    previous = signal.signal(signal.SIGINT, lambda *_: caught.release())
    sender = threading.Thread(target=interrupt)
    try:
        with ThreadPoolExecutor(2) as pool:  # Two at once could leave OSQP's handler in place.
            list(pool.map(lambda _: closed_loop(problem, Tube(problem), 3), range(2)))
        sender.start()
        while len(lost) < 60 and not any(lost):
            np.testing.assert_array_equal(closed_loop(problem, tube, 10)[1], expected)
    finally:
        stop.set()
        while sender.is_alive():
            sender.join(0.01)
        signal.signal(signal.SIGINT, previous)
    assert not any(lost)


def narrow_total():
    """Only the steering gains fit, and they leave the nominal path no room."""
    model = Model([[0.9, 0.3], [-0.2, 0.8]], [0.3, 1], 0.15, horizon=10, delay=2)
    wall = ChanceConstraint("wall", [1, 1], -0.5, risk=0.15, steps=range(5, 11))
    band = ChanceConstraint("sum", [[1], [-1]], [-1, 1.4], on="input", total=True, risk=0.18)
    return Problem(model, initial_mean=[1, 2], Q=1, R=1, input_price=-1, constraints=[wall, band])


@pytest.mark.parametrize("case", [narrow_total, lambda: integer_case(31).problem])
def test_a_path_without_room_is_still_solved(case):
    tube = Tube(problem := case())
    closed_loop(problem, tube, 10)
    assert (tube.solves["adopted"] == problem.horizon).all()
