"""The compiled re-solver against the cold method, across batches, and without Numba."""

import os
import subprocess
import sys

import numpy as np
import pytest

from smpc.solvers.mean import MeanMap
from smpc.solvers.own_models import OwnModels
from smpc.solvers.resolver import Resolver
from smpc.solvers.riccati.cold.solver import solve_from_nothing
from smpc.solvers.riccati.warm.kernels import Kernels, OwnKernels
from smpc.standard.feasibility import verify
from smpc.standard.program import Dynamics, Status, empty_answers, penalty, pick
from smpc.standard.propagation import forecast
from smpc.standard.window import Window
from tests.problems import bundled, standard_form
from tests.random_programs import nearby, random_program


def passes_uncompiled(code):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-3000:]


def warm_only(law, instances, multipliers):
    answers = empty_answers(law.program, len(instances.mean))
    last = pick(multipliers, np.arange(len(instances.mean)))
    Kernels(law).solve(instances, multipliers, answers, last)
    return answers


def assert_as_cold(law, instance, policy):
    expected = solve_from_nothing(law, instance)[0].policies
    assert verify(law.program, law.reachable, instance, policy)
    paid, other = (penalty(x, instance.z, instance.cap)[0] for x in (policy, expected))
    tolerance = 1e-6 * (policy.magnitude[0] + paid)
    assert policy.cost + paid == pytest.approx(expected.cost + other, abs=tolerance)


def agreements(seed, trials):
    """How many of the trials the warm method solves."""
    program, instance = random_program(seed, max_horizon=7, max_faces=16)
    instances, multipliers = nearby(law := MeanMap(program), instance, trials)
    warm = warm_only(law, instances, multipliers)
    solved = np.flatnonzero(warm.status == Status.SOLVED)
    for i in solved:
        assert_as_cold(law, pick(instances, [i]), pick(warm.policies, [i]))
    return len(solved)


def test_it_agrees_with_the_cold_method_on_mixed_programs():
    assert sum(agreements(seed, 2) for seed in range(30)) >= 54


@pytest.mark.parametrize("seed", range(12))
def test_a_trial_ignores_its_batch_to_the_last_bit(seed):
    program, instance = random_program(seed, max_horizon=7, max_faces=16)
    law = MeanMap(program)
    instances, multipliers = nearby(law, instance, 21, spread=0.2)
    instances.mean[3] = np.nan
    order, starts = np.random.default_rng(0).permutation(21), pick(multipliers, np.arange(21))
    whole = warm_only(law, instances, multipliers)
    assert whole.status[3] == Status.FAILED
    for part in np.split(order, [1, 2, 12]):
        own = pick(starts, part)
        answers = warm_only(law, pick(instances, part), own)
        expected = *pick(whole.policies, part), *pick(multipliers, part), whole.iterations[part]
        np.testing.assert_equal((*answers.policies, *own, answers.iterations), expected)


@pytest.mark.parametrize("seed", range(5))
def test_compiled_propagation_agrees_with_numpy(seed):
    program, instance = random_program(seed)
    rng, policies = np.random.default_rng(0), empty_answers(program, 11).policies
    for part in policies[:3]:
        part[:] = 0.3 * rng.normal(size=part.shape)
    starts, singles = (
        rng.normal(size=(11, instance.mean.shape[1])),
        [pick(policies, [i]) for i in range(11)],
    )
    Resolver(program, "riccati").propagate(starts, policies)
    for i, expected in enumerate(singles):
        forecast(program, starts[i], expected)
        for part, value in zip(pick(policies, [i]), expected, strict=True):
            np.testing.assert_allclose(part, value, rtol=1e-9, atol=1e-11)


def with_own_dynamics(seed, trials):
    program, instance = random_program(seed, max_horizon=7, max_faces=16)
    instances, multipliers = nearby(MeanMap(program), instance, trials)
    rng = np.random.default_rng(0)
    parts = (x * (1 + 0.02 * rng.normal(size=(trials, *x.shape))) for x in program[:3])
    return program, Dynamics(*parts), instances, multipliers


def own_agreements(seed, trials):
    """How many of the trials with their own dynamics the warm method solves."""
    program, dynamics, instances, multipliers = with_own_dynamics(seed, trials)
    kernels, answers = OwnKernels(program, dynamics), empty_answers(program, trials)
    kernels.factor()
    kernels.solve(instances, multipliers, answers, pick(multipliers, np.arange(trials)))
    solved = np.flatnonzero(answers.status == Status.SOLVED)
    for i in solved:
        assert_as_cold(kernels.law(i), pick(instances, [i]), pick(answers.policies, [i]))
    return len(solved)


def test_trials_with_their_own_dynamics_agree_with_the_cold_method():
    assert sum(own_agreements(seed, 2) for seed in range(15)) >= 24


@pytest.mark.parametrize("name", ["vehicle", "rendezvous"])
def test_their_own_nearest_means_agree_where_the_target_is_out_of_reach(name):
    whole, _ = standard_form(bundled(name))
    program, _ = Window(whole, None).at(len(whole.A) - 1)
    own = OwnModels(program, Dynamics(*(np.array([x]) for x in program[:3])), "riccati")
    np.testing.assert_allclose(own.reachable[0], MeanMap(program).reachable, atol=1e-9)


def test_they_ignore_their_batch_and_a_lost_one_fails_alone(monkeypatch):
    program, dynamics, instances, starts = with_own_dynamics(1, 11)
    dynamics.c[4] = np.nan

    def solved():
        own = OwnModels(program, dynamics, "auto")
        return own.solve(instances, pick(starts, np.arange(11)))[0]

    whole = solved()
    monkeypatch.setattr("smpc.solvers.own_models.PART_NUMBERS", 1)
    np.testing.assert_equal(tuple(solved().policies), tuple(whole.policies))
    assert np.flatnonzero(whole.status != Status.SOLVED).tolist() == [4]


def test_what_the_warm_method_fails_is_solved_cold_or_refuted():
    program, instance = standard_form(bundled("vehicle"))
    law = MeanMap(program)
    instances, multipliers = nearby(law, instance, 3)
    multipliers.weight[0], multipliers.terminal[0] = np.nan, np.nan
    instances.bound[1] *= 1e-3
    answers, _ = Resolver(program, "riccati").solve(instances, multipliers)
    assert answers.status.tolist() == [Status.SOLVED, Status.INFEASIBLE, Status.SOLVED]
    assert verify(program, law.reachable, pick(instances, [0]), pick(answers.policies, [0]))
    assert warm_only(law, pick(instances, [0]), pick(multipliers, [0])).iterations[0] == 0


def test_an_array_of_another_size_is_refused():
    program, instance = standard_form(bundled("vehicle"))
    instances, multipliers = nearby(MeanMap(program), instance, 3)
    for z in (instances.z[:2], instances.z[:, 1:]):
        with pytest.raises(ValueError, match="wrong size"):
            Resolver(program, "riccati").solve(instances._replace(z=z), multipliers)


def test_the_kernels_stay_inside_their_arrays():
    """Compiled code does not check its indices. With Numba switched off, NumPy does."""
    code = (
        "import numpy as np\n"
        "from tests.smpc.solvers.test_warm import agreements, own_agreements\n"
        "np.seterr(all='ignore')\n"
        "assert sum(agreements(seed, 2) + own_agreements(seed, 2) for seed in (1, 3, 5)) >= 10"
    )
    passes_uncompiled(code)
