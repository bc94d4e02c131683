"""No false verdict, on problems from small integers. `make bench` tries many more."""

import pytest

from tests import verdicts
from tests.integer_problems import integer_case
from tests.problems import bundled

# The later ones press on a ball with feedthrough, and on a soft limit that costs nothing.
SEEDS = [*range(10), 16, 30, 39, 77, 92]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_guarantee_holds(seed):
    problem, window, _ = integer_case(seed)
    assert verdicts.broken_guarantees(problem, window, 40) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_the_counts_are_true_wherever_the_origin_and_whatever_the_units(seed):
    problem, window, _ = integer_case(seed)
    study, _ = verdicts.study_of(problem, window, 20)
    assert verdicts.wrong_counts(study) == []
    for change in ("origin 1e9", "units 1e4" if seed % 2 else "units 1e-4"):
        other, _ = verdicts.study_of(verdicts.CHANGES[change](problem), window, 20)
        assert verdicts.differences(study, other) == []


@pytest.mark.parametrize("name", ["lane-keeping", "landing", "drag"])
def test_so_are_those_of_a_bundled_scenario(name):
    study, _ = verdicts.study_of(bundled(name), None, 10)
    other, _ = verdicts.study_of(verdicts.CHANGES["origin 1e9"](bundled(name)), None, 10)
    assert verdicts.differences(study, other) == []
