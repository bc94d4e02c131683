"""A window that slides for as long as it is stepped, and follows a new reference."""

import numpy as np
import pytest

from controllers import Shrinking, ShrinkingReset, Tube, registry
from smpc import ChanceConstraint, InputError, Model, Problem
from tests.problems import bundled

WALL = ChanceConstraint("wall", [1, 0], 10, risk=0.01)
BRAKES = ChanceConstraint.box("brakes", lower=-0.2, upper=0.2, risk=0.01, on="input")
MODEL = Model([[1, 0.5], [0, 1]], [0.125, 0.5], 0.002, horizon=30)
CART = Problem(
    MODEL, initial_mean=[0, 0], Q=[1, 0.1], R=1, reference=[2, 0], constraints=[WALL, BRAKES]
)


def drive(controller, references, steps):
    """The positions of one run, in which the reference changes at the given steps."""
    x, rng, positions = np.zeros(2), np.random.default_rng(0), []
    for k in range(steps):
        if k in references:
            controller.set_reference([references[k], 0])
        u = controller.step(k, x if controller.problem.model.C is None else x[:1])
        assert abs(u[0]) < 0.21
        x = MODEL.drift(0, x, u) + 0.002 * rng.normal(size=2)
        positions.append(x[0])
    return np.array(positions)


@pytest.mark.parametrize("endless", [False, True])
@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_it_runs_past_the_horizon_and_follows_new_references(kind, endless):
    # Without a terminal set, a long move outruns what the window can brake for.
    controller, far = kind(CART, window=12, endless=endless), -30 if kind is Tube else 6
    positions = drive(controller, {10: 3, 60: far, 160: 12}, 260)
    assert positions[[55, 155]] == pytest.approx([3, far], abs=0.05)
    assert 9.8 < positions[-1] < 10
    assert kind is not Tube or (positions.max() < 10.01 and not controller.caveats())
    assert kind is not Tube or controller.solves["adopted"] == 260


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_an_endless_window_is_the_same_law_at_every_step(kind):
    controller = kind(CART.replace(constraints=[], initial_mean=[2.1, 0]), window=4, endless=True)
    inputs = [controller.step(k, [2.1, 0]) for k in range(45)]
    np.testing.assert_allclose(inputs, np.tile(inputs[0], (45, 1)), rtol=1e-6)


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
def test_with_a_sensor_and_a_disturbance(kind):
    model = MODEL.replace(C=[1, 0], V=1e-6, disturbance={"E": [0, 1], "W": 1e-8})
    positions = drive(kind(CART.replace(model=model), window=12, endless=True), {40: 5}, 100)
    assert positions[[38, 99]] == pytest.approx([2, 5], abs=0.05)


def test_a_new_reference_gives_the_inputs_of_a_controller_built_for_it():
    changed, built = ShrinkingReset(CART), ShrinkingReset(CART.replace(reference=[0.1, 0]))
    changed.set_reference({"x0": 0.1})
    np.testing.assert_allclose(changed.step(0, [0, 0]), built.step(0, [0, 0]), atol=1e-6)


def test_what_cannot_go_on_says_why():
    with pytest.raises(InputError, match=r"endless: .* the problem has a terminal target"):
        Tube(bundled("vehicle"), window=5, endless=True)
    with pytest.raises(InputError, match=r"endless: .* B varies with time"):
        ShrinkingReset(bundled("dubins"), window=5, endless=True)
    with pytest.raises(InputError, match=r"0\.\.29, got 30.* no window"):
        drive(ShrinkingReset(CART), {}, 31)


@pytest.mark.parametrize("name", registry.NAMES)
def test_a_lost_measurement_raises_and_changes_nothing(name):
    tried, clean = registry.build(name, CART), registry.build(name, CART)
    tried.step(0, [0, 0]), clean.step(0, [0, 0])
    with pytest.raises(
        InputError, match=r"measurements: must be finite, got \[nan, 0.0\] at step 1"
    ):
        tried.step(1, [np.nan, 0])
    np.testing.assert_array_equal(tried.step(1, [0, 0.1]), clean.step(1, [0, 0.1]))
    with pytest.raises(AttributeError, match="Build a new controller"):
        tried.problem = CART.replace(R=2)


def test_a_subclass_may_still_note_its_problem():
    class Own(Shrinking):
        def __init__(self, problem):
            self.problem = problem
            super().__init__(problem)
            self.problem = problem

    assert Own(CART).problem is CART


@pytest.mark.parametrize("kind", [ShrinkingReset, Tube])
@pytest.mark.parametrize("as_table", [False, True])
def test_an_endless_window_follows_a_reference_that_varies(kind, as_table):
    model, wave = Model(0.9, 0.5, 0.01, horizon=20), np.sin(np.arange(60) / 9)
    limit = ChanceConstraint("u", on="input", lower=-3, upper=3, risk=0.01)
    problem = Problem(model, initial_mean=0, Q=1, R_rate=0.01, constraints=[limit])
    controller, path = kind(problem, window=8, endless=True), [np.zeros(1)]
    controller.set_reference(wave[:21] if as_table else lambda k: [wave[k]])
    for k in range(45):
        path.append(model.drift(0, path[-1], controller.step(k, path[-1])))
    expected = wave[np.minimum(np.arange(46), 20 if as_table else 60)]
    np.testing.assert_allclose(np.ravel(path)[3:], expected[3:], atol=0.02)


def wall_rates(tube, steps, trials=400):
    model, rng = tube.problem.model, np.random.default_rng(0)
    x, found = np.zeros((trials, 1)), []
    for k in range(steps):
        y = x if model.V is None else x + np.sqrt(model.V[0]) * rng.normal(size=x.shape)
        x = model.drift(0, x, tube.step(k, y)) + model.D[0] * rng.normal(size=x.shape)
        found.append((x > 1).mean())
    return np.array(found)


def against_a_wall(horizon=12, sensor=None, **cost):
    model = Model(1, 1, 0.1, horizon=horizon, **sensor or {})
    wall = ChanceConstraint("wall", upper=1, risk=0.05)
    return Problem(model, initial_mean=0, reference=3, **cost, constraints=[wall])


def test_the_tube_allows_for_the_width_that_its_last_gains_left():
    tube = Tube(against_a_wall(Q=1, R=10), window=4)
    found = wall_rates(tube, 16, 1000)[11:]
    assert not tube.caveats()
    assert 0.03 < found.min() <= found.max() < 0.07


@pytest.mark.parametrize("sensor", [None, {"C": 1, "V": 1}])
def test_an_endless_tube_allows_for_a_width_that_settles_late(sensor):
    tube = Tube(against_a_wall(4, sensor, Q=0.02, R=1), window=2, endless=True)
    found = wall_rates(tube, 90, 100)
    assert not tube.caveats()
    assert found[50:].mean() == pytest.approx(0.05, abs=0.025)


def test_a_width_that_never_settles_is_no_guarantee():
    tube = Tube(against_a_wall(Q=1, R=1), gains=0, window=4, endless=True)
    assert "never settles" in tube.caveats()[0]
