import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants import LinearPlant, as_plant
from smpc import InputError, Model

A, B = np.array([[1, 0.5], [-0.2, 0.9]]), np.array([[0.1, 0], [0.3, 1]])
MODEL = Model(A, B, 0.1, horizon=4)


def simulate(plant, trials):
    rng, plant = np.random.default_rng(0), as_plant(plant, MODEL)
    states = rng.normal(size=(trials, 2))
    for k in range(4):
        states = plant.step(k, states, *rng.normal(size=(2, trials, 2)))
    return states


def single(k, x, u, w):
    return A @ x + B @ u + 0.1 * w


def either(k, x, u, w):
    return x @ A.T + u @ B.T + 0.1 * w


def batch_only(k, x, u, w):
    return np.einsum("ij,tj->ti", A, x) + u @ B.T + 0.1 * w


def as_list(k, x, u, w):
    return [math.fsum([*A[i] * x, *B[i] * u, 0.1 * w[i]]) for i in range(2)]


def as_column(k, x, u, w):
    return single(k, x, u, w).reshape(2, 1)


class NoArguments:
    def step(self, k, x, u, w):
        return single(k, x, u, w)


class Subclass(LinearPlant):
    pass


@pytest.mark.parametrize("trials", [1, 2, 4, 7])  # 2 makes `A @ x` run on a batch, wrongly
@pytest.mark.parametrize(
    "plant", [single, either, batch_only, as_list, as_column, NoArguments, NoArguments(), Subclass]
)
def test_every_way_of_writing_a_plant_gives_the_same_states(plant, trials):
    assert_allclose(simulate(plant, trials), simulate(MODEL, trials))


@pytest.mark.parametrize("step", [either, batch_only])
def test_batched_code_is_called_with_the_whole_batch(step):
    sizes = []
    simulate(lambda k, x, u, w: sizes.append(x.size) or step(k, x, u, w), 500)
    assert sizes.count(1000) == 4
    assert len(sizes) < 30


def test_a_norm_over_the_batch_is_not_taken_for_batched_code():
    def drag(k, x, u, w):
        return x / (1 + np.linalg.norm(x))

    states = np.arange(6.0).reshape(3, 2)
    got = as_plant(drag, MODEL).step(0, states, states, states)
    assert_allclose(got, [drag(0, x, x, x) for x in states])


def test_code_that_mixes_trials_only_later_is_stopped_until_declared():
    def gust(k, x, u, w):
        if k == 2:
            x[0] += 1
        return x

    with pytest.raises(ValueError, match="batched = False"):
        simulate(gust, 5)
    gust.batched = False
    assert_allclose(simulate(gust, 5) - simulate(lambda k, x, u, w: x, 5), [[1, 0]] * 5)


def test_each_trial_of_an_unbatched_plant_has_its_own_memory():
    class Delay:
        def __init__(self):
            self.pending = np.zeros(2)

        def step(self, k, x, u, w):
            if k == 0:
                self.pending[:] = 0
            applied, self.pending[:] = self.pending.copy(), u
            return x + applied

    plant, inputs = as_plant(Delay, MODEL), np.arange(6.0).reshape(3, 2)
    states = plant.step(0, 0 * inputs, inputs, inputs)
    assert_array_equal(plant.step(1, states, 0 * inputs, inputs), inputs)


def test_a_plant_cannot_change_the_common_noise():
    def in_place(k, x, u, w):
        w *= 0.1
        return w

    noise = np.ones((3, 2))
    assert_array_equal(as_plant(in_place, MODEL).step(0, noise, noise, noise), 0.1 * noise)
    assert (noise == 1).all()


def test_a_hidden_generator_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="Take all randomness"):
        simulate(lambda k, x, u, w: x + rng.normal(size=x.shape), 3)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (lambda x, u: x, r"step\(k, x, u, w\)"),
        (3, r"step\(k, x, u, w\)"),
        (type("Mass", (), {"__init__": lambda self, a, b: None}), "pass an instance"),
        (type("Bad", (), {"__init__": lambda self: 1 / 0}), "raised ZeroDivisionError"),
    ],
)
def test_what_is_not_a_plant(plant, message):
    with pytest.raises(InputError, match=message):
        as_plant(plant, MODEL)
