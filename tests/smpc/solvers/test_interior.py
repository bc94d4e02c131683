"""The compiled interior-point method, against the one in NumPy and against Clarabel."""

from collections import Counter

import numpy as np
import pytest

from smpc import ChanceConstraint, InfeasibleError, Model, Problem, solve
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.multipliers import zero_multipliers
from smpc.solvers.riccati.warm.kernels import Kernels
from smpc.standard.feasibility import verify
from smpc.standard.program import Status, empty_answers, penalty, pick
from tests.problems import standard_form
from tests.random_programs import optimum, random_program
from tests.smpc.solvers.test_warm import passes_uncompiled


@pytest.fixture(params=["dense", "staged"])
def system(request, monkeypatch):
    monkeypatch.setattr("smpc.solvers.riccati.warm.block.cost_by_stages", costs(request.param))


def costs(kind):
    return lambda program: np.inf if kind == "dense" or len(program.pinned) else 1.0


def by_interior_point(program, instances):
    trials = len(instances.mean)
    answers, start = empty_answers(program, trials), zero_multipliers(program, trials)
    last = zero_multipliers(program, trials)
    Kernels(MeanMap(program)).solve(instances, start, answers, last, interior=True)
    return answers


def outcome(seed):
    """The status, which must agree with another method's unless it is a failure."""
    program, instance = random_program(seed, max_horizon=7, max_faces=16)
    policy, (status,), _ = by_interior_point(program, instance)
    expected, size = optimum(program, instance, "riccati")
    if status == Status.SOLVED:
        assert verify(program, MeanMap(program).reachable, instance, policy)
        paid = penalty(policy, instance.z, instance.cap)
        assert policy.cost + paid == pytest.approx(expected, abs=1e-6 * size)
    assert status != Status.INFEASIBLE or expected == np.inf
    return Status(status)


def test_it_solves_or_refutes_nearly_all_mixed_programs(system):
    found = Counter(map(outcome, range(100)))
    assert found[Status.FAILED] <= 3 <= found[Status.INFEASIBLE]


@pytest.mark.parametrize("seed", range(8))
def test_a_trial_ignores_its_batch_to_the_last_bit(system, seed):
    program, instance = random_program(seed, max_horizon=7, max_faces=16)
    instances, rng = pick(instance, np.zeros(21, int)), np.random.default_rng(0)
    instances.mean[:] += 0.3 * rng.normal(size=instances.mean.shape)
    whole = by_interior_point(program, instances)
    for part in np.split(rng.permutation(21), [1, 2, 12]):
        own, solved = by_interior_point(program, pick(instances, part)), whole.status[part] == 0
        np.testing.assert_equal(own[1:], (whole.status[part], whole.iterations[part]))
        expected = pick(whole.policies, part[solved])
        np.testing.assert_equal(tuple(pick(own.policies, solved)), tuple(expected))


def corridor(half_width, steps=30):
    """Even deadbeat feedback leaves a σ of 0.1, so the least half-width is 0.1 z."""
    band = ChanceConstraint("band", lower=-half_width, upper=half_width, risk=0.05)
    model = Model(1, 1, 0.1, horizon=steps)
    return Problem(model, initial_mean=0, Q=1, R=1, reference=3, constraints=[band])


@pytest.mark.parametrize(("width", "status"), [(0.165, "SOLVED"), (0.164, "INFEASIBLE")])
def test_it_tells_the_two_sides_of_the_edge_of_feasibility_apart(system, width, status):
    assert by_interior_point(*standard_form(corridor(width))).status == Status[status]


def test_a_long_first_solve_is_compiled_and_finds_the_same_plan(monkeypatch):
    problem = corridor(0.3, 260)
    with monkeypatch.context() as barred:
        barred.delattr("smpc.solvers.first.solve_from_nothing")
        compiled = solve(problem, solver="riccati")
        with pytest.raises(InfeasibleError):
            solve(corridor(0.16, 260), solver="riccati")
    monkeypatch.setattr("smpc.solvers.first.CROWD", np.inf)
    np.testing.assert_allclose(compiled.gains, solve(problem, solver="riccati").gains, atol=1e-5)


def test_the_kernels_stay_inside_their_arrays():
    """Compiled code does not check its indices. With Numba switched off, NumPy does."""
    code = (
        "import numpy as np\n"
        "from smpc.solvers.riccati.warm import block\n"
        "from tests.smpc.solvers.test_interior import *\n"
        "np.seterr(all='ignore')\n"
        "for block.cost_by_stages in map(costs, ['dense', 'staged']):\n"
        "    for width, status in ((0.2, 0), (0.1, 1)):\n"
        "        problem = corridor(width, 3).replace(terminal_cov=0.012)\n"
        "        assert by_interior_point(*standard_form(problem)).status == status"
    )
    passes_uncompiled(code)
