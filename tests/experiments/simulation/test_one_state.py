"""A controller written for one state gives the trials of its twin for batches."""

import pickle
import threading

import cvxpy as cp
import numpy as np
import pytest

from experiments import load_study, run_study
from experiments.user_code.copies import pickled
from smpc import InputError
from tests.experiments.helpers import run, scenario

K = np.array([[0.4, 0.9]])
MEMORY = {}


def same(own, twin, tolerance=1e-9, **options):
    study = run(controllers={"own": own, "twin": twin}, **{"trials": 60} | options)
    assert np.ptp(study["twin"].inputs, axis=0).any()
    np.testing.assert_allclose(study["own"].inputs, study["twin"].inputs, atol=tolerance)
    return study


def linear(k, x):
    return -x @ K.T


class Integral:
    batched = True

    def step(self, k, x):
        self.total = x[:, 0] + (self.total if k else 0)
        return -x @ K[0] - 0.05 * self.total


class IntegralAlone:
    def __init__(self):
        self.total = 0  # never reset

    def step(self, k, x):
        self.total += x[0]
        return -K @ x - 0.05 * self.total


def with_closure(problem):
    seen = []

    def law(k, x):
        seen.append(x[0])
        return -K @ x - 0.05 * sum(seen)

    return law


def with_global(k, x):
    MEMORY["total"] = x[0] + (MEMORY["total"] if k else 0)
    return -K @ x - 0.05 * MEMORY["total"]


class Locked(IntegralAlone):
    def __init__(self):
        self.total, self.lock = 0, threading.Lock()


@pytest.mark.parametrize("law", [lambda k, x: -K @ x, lambda k, x: -0.4 * x[0] - 0.9 * x[1]])
@pytest.mark.parametrize("trials", [1, 2, 60])  # two trials look like one state's two entries
def test_a_gain(law, trials):
    study = run(controllers={"own": law, "twin": linear}, trials=trials)
    np.testing.assert_allclose(study["own"].inputs, study["twin"].inputs, atol=1e-12)


@pytest.mark.parametrize("own", [IntegralAlone, IntegralAlone(), with_closure, with_global, Locked])
def test_each_trial_has_its_own_memory(own):
    same(own, Integral)


def test_memory_that_would_broadcast_is_not_shared_by_batches():
    class Filtered:
        total = 0

        def step(self, k, x):
            self.total = self.total + x
            return -(x + 1e-5 * self.total) @ K.T

    class Reset(Filtered):
        def step(self, k, x):
            self.total = self.total if k else 0
            return super().step(k, x)

    same(Filtered, Reset)


def test_in_workers_and_after_a_resume(tmp_path):
    same(with_closure, Integral, jobs=2, out=tmp_path)
    study = same(with_closure, Integral, trials=90, out=tmp_path)
    assert load_study(tmp_path)["own"].cost == study["own"].cost


def test_an_mpc_in_cvxpy():
    start, u = cp.Parameter(2), cp.Variable(1)
    program = cp.Problem(cp.Minimize(cp.sum_squares(u + K @ start)), [cp.abs(u) <= 5])

    def mpc(k, x):
        start.value = x
        program.solve(solver=cp.CLARABEL)
        return u.value

    mpc(0, np.ones(2))  # as its author will have tried it
    same(mpc, lambda k, x: linear(k, x).clip(-5, 5), 1e-3, trials=4)
    assert pickle.loads(pickled(mpc))(0, np.ones(2)) == pytest.approx(-1.3, abs=1e-3)


def test_a_norm_of_the_whole_batch_is_noticed():
    def limited(k, x):
        return -x @ K.T / max(1, np.linalg.norm(x) / 1000 ** (k < late))

    def twin(k, x):
        return -x @ K[0] / np.maximum(1, np.linalg.norm(x, axis=1) / 1000 ** (k < late))

    late, moving = 0, scenario().with_value("initial.mean", [-1, 2]).with_value("terminal", None)
    same(limited, twin, given=moving)
    late = 3
    with pytest.raises(InputError, match=r"at step 3 .*another input in a batch.*batched = False"):
        same(limited, twin, given=moving)
    limited.batched = False
    same(limited, twin, given=moving)


def test_only_copies_are_tried_on_one_state():
    calls = []

    def law(k, x):
        calls.append(x.shape)
        return linear(k, x)

    run(controllers=[law], trials=7)
    assert {len(shape) for shape in calls} == {2}


def test_forecasts_reach_each_copy():
    class Follower:
        def update(self, reference):
            self.goal = reference[0]

        def step(self, k, x):
            self.goal = self.goal if k else 0.0
            return (self.goal - x[..., 0]) * 0.4 - 0.9 * x[..., 1]

    class Alone(Follower):
        batched = False

    def news(k):
        return {"reference": [k, 0]}

    study = same(Alone, Follower, forecasts=news)
    x = study["own"].states[:, 4]
    np.testing.assert_allclose(study["own"].inputs[:, 4, 0], 0.4 * (4 - x[:, 0]) - 0.9 * x[:, 1])


def wrong_size(k, x):
    return x


def undecided(k, x):
    return 0


wrong_size.batched, undecided.batched = False, "maybe"


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (wrong_size, r"returned shape \(2,\) for one state, not 1 input"),
        (undecided, "batched: must be True or False"),
        (lambda k, x: (K @ x).gain, "for one state raised AttributeError.*for a batch raised"),
        (lambda x: -K @ x, r"A law takes two arguments, \(k, measurements\)"),
        (Locked(), "cannot be copied for each trial.*Give its class"),
    ],
)
def test_what_cannot_run_says_why(own, message):
    with pytest.raises(InputError, match=message):
        run_study(scenario(), controllers={"own": own}, trials=5, progress=False)
