"""A heading that wraps, against the same model without the wrap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controllers import SolveOnce, registry
from smpc import InputError, Model, NonlinearModel, Problem, solve
from tests.problems import closed_loop


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def westward(wrap, heading, y, **options):
    def step(k, x, u, w):
        moved = x + 0.3 * np.stack([u.T[0] * np.cos(x.T[2]), u.T[0] * np.sin(x.T[2]), u.T[1]], -1)
        moved += 0.01 * w
        moved[..., 2] = wrapped(moved[..., 2]) if wrap else moved[..., 2]
        return moved

    sizes = {"n_states": 3, "n_inputs": 2, "n_noises": 3, "horizon": 10}
    model = NonlinearModel(step, guess=[1, 0], state_names=["x", "y", "h"], **sizes, **options)
    ends = {"initial_mean": [0, 0, heading], "terminal_mean": {"x": -3, "y": y}}
    return Problem(model, R=1, spread={"Q": 1}, **ends)


# On the jump, across it, and so near that only the noise crosses it.
CASES = [(np.pi, 0), (3.0, -1), (3.12, 0.06)]


@pytest.mark.parametrize(("heading", "y"), CASES)
@pytest.mark.parametrize("name", ["solve-once", "shrinking-reset"])
def test_a_named_angle_may_wrap(name, heading, y):
    problems = westward(False, heading, y), westward(True, heading, y, angles=["h"])
    runs = [closed_loop(problem, registry.build(name, problem), 5)[0] for problem in problems]
    assert_allclose(runs[1], runs[0], atol=1e-5)


@pytest.mark.parametrize(("heading", "y"), CASES)
def test_an_unnamed_one_is_pointed_out(heading, y):
    with pytest.raises(InputError, match=r'`h` jumps by 2π at step \d.* angles = \["h"\]'):
        solve(westward(True, heading, y))


def test_the_target_is_the_short_way_round_and_measurements_may_wrap():
    model = Model(1, 1, 0.01, horizon=4, angles=["x0"])
    controller = SolveOnce(
        Problem(model, initial_mean=3, R=1, QN=1, reference=-3, terminal_mean=-3)
    )
    assert_allclose(controller.plan.means[:, 0], np.linspace(3, 2 * np.pi - 3, 5))
    inputs = [controller.step(k, wrapped(x)) for k, x in enumerate(controller.plan.means[:-1])]
    assert_allclose(inputs, controller.plan.feedforward)
