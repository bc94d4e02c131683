"""`update`, against controllers that are built anew from the same state and data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controllers import Shrinking, ShrinkingRecover, ShrinkingReset, Tube
from smpc import (
    ChanceConstraint,
    InfeasibleError,
    InputError,
    Model,
    NonlinearModel,
    Problem,
    solve,
)
from smpc.feedback import live
from tests.problems import closed_loop

N, A, B, E = (
    14,
    np.array([[0.8, 0.15], [0.05, 0.9]]),
    np.array([[0.5], [0]]),
    np.array([[0.05], [0.05]]),
)


def series(seed, steps=N + 1):
    wave = np.random.default_rng(seed).random((6, steps))
    keys = "outside", "price", "comfort", "most", "reference", "output"
    return dict(
        zip(
            keys,
            wave * [[10], [1], [2], [1], [2], [2]] + [[0], [0], [16], [9], [19], [36]],
            strict=True,
        )
    )


def house(data, steps=N, start=(19, 19), coded=False, **more):
    shared = {"horizon": steps, "state_names": ["air", "wall"], "outputs": {"C": [[1, 1]]}}
    shared["disturbance"] = {"E": E, "mean": data["outside"][:steps]}
    model = Model(A, B, 0.05, **shared)
    if coded:
        sizes = {"n_states": 2, "n_inputs": 1, "n_noises": 2}
        model = NonlinearModel(lambda k, x, u, w: x @ A.T + u @ B.T + 0.05 * w, **sizes, **shared)
    limits = [
        ChanceConstraint(
            "comfort", lower={"air": data["comfort"][: steps + 1]}, upper={"air": 30}, risk=0.05
        ),
        ChanceConstraint(
            "heater", on="input", lower=0, upper=data["most"][:steps], risk=0.01, hard=True
        ),
    ]
    cost = {"Q": [0.1, 0], "R": 0.1, "Q_output": 0.01, "input_price": data["price"][:steps]}
    cost |= {
        "reference": {"air": data["reference"][: steps + 1]},
        "output_reference": data["output"][:steps],
    }
    return Problem(model, initial_mean=start, constraints=limits, **cost | more)


def news(data):
    limits = {"comfort": {"lower": {"air": data["comfort"]}}, "heater": {"upper": data["most"]}}
    told = {"disturbance": data["outside"], "input_price": data["price"], "limits": limits}
    return told | {"reference": {"air": data["reference"]}, "output_reference": data["output"]}


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("window", [None, 4])
@pytest.mark.parametrize("rows", [1, 6, 20])
def test_the_next_inputs_are_those_of_a_controller_built_anew(window, rows, coded):
    running, told = ShrinkingReset(house(series(0), coded=coded), window=window), series(1, rows)
    for k in range(3):
        running.step(k, [19, 19])
    running.update(**news(told))
    held = {key: np.pad(values, (0, N), "edge") for key, values in told.items()}
    anew = ShrinkingReset(house(held, N - 3), window=window)
    for k in range(N - 3):
        x = [18.5 + k / 10, 18]
        assert_allclose(running.step(k + 3, x), anew.step(k, x), atol=2e-4)
        assert_allclose(running.forecast()[0], anew.forecast()[0], atol=2e-3)


@pytest.mark.parametrize("kind", [Shrinking, ShrinkingRecover, ShrinkingReset, Tube])
def test_every_controller_that_solves_again_takes_it(kind):
    old, new = series(0), series(0) | {"outside": series(1)["outside"] - 5}
    free = {"constraints": []}
    running, anew = kind(house(old).replace(**free)), kind(house(new).replace(**free))
    running.update(disturbance=new["outside"])
    runs = [closed_loop(anew.problem, each, 3)[1] for each in (running, anew, running)]
    assert_allclose(runs[0], runs[1], atol=1e-4)
    assert_array_equal(runs[0], runs[2])


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_a_new_run_forgets_and_bad_input_changes_nothing(kind):
    tried, clean = (kind(house(series(0)), window=5) for _ in range(2))
    tried.step(0, [19, 19])
    tried.update(limits={"heater": {"upper": 0.5}, "comfort": {"lower": {"air": 0}}})
    assert tried.step(1, [15, 15]) == pytest.approx(0.5, abs=0.2)
    assert tried.step(2, [5, 5]) <= 0.5
    assert_array_equal(tried.step(0, [19, 19]), clean.step(0, [19, 19]))
    for bad, message in [
        ({"reference": np.ones((4, 3))}, "reference: must have 2 entries"),
        ({"disturbance": [1, np.nan]}, "disturbance.*: must be a number, got nan"),
        ({"limits": {"comfrot": {"lower": 1}}}, "limits: .*comfort"),
        ({"limits": {"comfort": {"lower": {"wall": 1}}}}, "`wall`, which has no such limit"),
    ]:
        with pytest.raises(InputError, match=message):
            tried.update(input_price=100, **bad)
    assert_array_equal(tried.step(1, [19, 19]), clean.step(1, [19, 19]))


def test_the_filter_predicts_with_the_new_forecast():
    def problem(mean):
        model = Model(
            A, B, 0.05, horizon=N, C=[[1, 0]], V=0.1, disturbance={"E": E, "mean": mean, "W": 0.1}
        )
        return Problem(model, initial_mean=[0, 0], Q=1, R=1)

    running, anew = ShrinkingReset(problem(0)), ShrinkingReset(problem(7))
    running.update(disturbance=7)
    assert_allclose(*(closed_loop(anew.problem, c, 2)[1] for c in (running, anew)), atol=1e-8)


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_an_endless_window_previews_the_problems_own_series(kind):
    data = series(2)
    data |= {key: data[key][:N] for key in ("outside", "price", "most", "output")}
    level = {key: np.full(N + 1, values[0]) for key, values in data.items()}
    stated, told = (kind(house(each), window=4, endless=True) for each in (data, level))
    told.update(**news(data))
    inputs = np.array([[c.step(k, [18.4, 18]) for c in (stated, told)] for k in range(N + 6)])
    assert_allclose(inputs[:, 0], inputs[:, 1], atol=1e-5)
    assert np.ptp(inputs[:N]) > 0.5 > 1e-3 > np.ptp(inputs[N + 1 :]) * (kind is not Tube)


def test_an_endless_window_on_a_nonlinear_model():
    model = NonlinearModel.from_continuous(
        lambda t, x, u: u - np.sqrt(x),
        dt=0.5,
        n_states=1,
        n_inputs=1,
        horizon=12,
        guess=1,
        disturbance={"E": 1},
    )
    controller, x = (
        ShrinkingReset(
            Problem(model, initial_mean=1, Q=1, R_rate=0.1, reference=1), window=6, endless=True
        ),
        [1.0],
    )
    for k in range(60):
        if k == 20:
            controller.update(reference=4, disturbance=-0.5)
        u = controller.step(k, x)
        x = model.step(k, x, u, [], d=np.array([-0.5 * (k >= 20)]))
    assert_allclose([x[0], u[0]], [4, 2.5], rtol=0.01)


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_a_window_needs_no_plan_for_the_whole_horizon(kind, monkeypatch):
    data = series(0)
    eager = closed_loop(house(data), kind(house(data), window=4), 3)[1]
    data["comfort"][-1] = 29.99
    stuck = kind(house(data), window=4)
    assert_allclose(closed_loop(house(data), stuck, 3)[1][:, :9], eager[:, :9], atol=1e-3)
    with pytest.raises(InfeasibleError):
        _ = stuck.plan
    monkeypatch.setattr(live, "LONGEST_PLAN", 5)
    lazy = kind(house(series(0)), window=4)
    assert_allclose(closed_loop(lazy.problem, lazy, 3)[1], eager, atol=1e-3)
    assert ("plan" in vars(lazy), lazy.plan.status) == (False, "optimal")


def test_each_input_has_its_own_delay():
    wall = ChanceConstraint("wall", lower={"x0": 0.2}, risk=0.05)
    model = Model(np.eye(2), [[1, 0], [0.5, 1]], 0.05, horizon=9, delay=[3, 1])
    problem = Problem(
        model, initial_mean=[1, 1], initial_input=[0.1, -0.1], Q=1, R=1, constraints=[wall]
    )
    # The same by hand, with the state [x; u0 of three steps; u1 of one].
    long = np.zeros((6, 6))
    long[:2] = [[1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0.5, 1]]
    long[3, 2] = long[4, 3] = 1
    twin = Model(long, np.eye(6)[:, [2, 5]], 0.05 * np.eye(6, 2), horizon=9)
    start = [1, 1, 0.1, 0.1, 0.1, -0.1]
    by_hand = Problem(twin, initial_mean=start, Q=[1, 1, 0, 0, 0, 0], R=1, constraints=[wall])
    assert solve(problem).cost == pytest.approx(solve(by_hand).cost, rel=1e-6)
    states = closed_loop(problem, reset := ShrinkingReset(problem), 200)[0]
    assert not reset.solves["kept_infeasible"].any()
    assert_allclose(
        closed_loop(problem, Shrinking(problem), 2000)[0].mean(axis=0),
        solve(by_hand).means[:, :2],
        atol=0.03,
    )
    assert_allclose(states[:, 3, 0].mean(), 1.3, atol=0.02)
    with pytest.raises(InputError, match="delay: must be one number, or one for each of 2"):
        model.replace(delay=[1, 2, 3])
