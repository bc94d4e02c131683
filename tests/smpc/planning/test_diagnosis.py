import re

import numpy as np
import pytest
from scipy.stats import norm

from smpc import ChanceConstraint, InfeasibleError, Model, Problem, diagnose, solve
from smpc.planning.diagnosis import explained


def walk(*constraints, **options):
    """x⁺ = x + u + 0.1 w. Deadbeat feedback leaves σ = 0.1, and nothing does better."""
    model = Model(1, 1, 0.1, horizon=4, state_names=["x"], input_names=["u"])
    return Problem(model, **{"initial_mean": 0, "R": 1, "constraints": constraints} | options)


def mended(problem):
    """The diagnosis, once the problem has failed and another solver has solved every mend."""
    with pytest.raises(InfeasibleError):
        solve(problem)
    diagnosis = diagnose(problem)
    assert diagnosis.mends
    for mend in diagnosis.mends:
        assert solve(mend.problem, solver="conic").status == "optimal"
    return diagnosis


def assert_least(mend, pattern, exact):
    """The figure in the description is `exact`, rounded up to three digits."""
    figure = float(re.search(pattern + r" ([\d.e+-]+\d|\d)", mend.description)[1])
    assert exact * (1 - 1e-6) <= figure <= exact * 1.01


def test_an_initial_distribution_that_is_too_risky():
    diagnosis = mended(walk(ChanceConstraint("wall", 1, 1, risk=0.01), initial_cov=1))
    assert diagnosis.conflicts == (
        "`wall` (x ≤ 1) at step 0 has a risk of 0.159 under the initial distribution, "
        "and its limit is 0.01.",
    )
    risk, limit = diagnosis.mends
    assert_least(risk, "risk of `wall` to", norm.sf(1))
    assert_least(limit, "outward by", norm.isf(0.01) - 1)


def test_a_terminal_covariance_under_the_noise_floor():
    wall = ChanceConstraint("wall", 1, 5, risk=0.01)
    diagnosis = mended(walk(wall, terminal_cov=0.003, terminal_mean=1))
    assert "gives `x` a variance of 0.01, and the bound is 0.003" in diagnosis.conflicts[0]
    assert "wall" not in str(diagnosis)
    assert_least(*diagnosis.mends, "bound by", 0.01 / 0.003)


def test_a_zero_terminal_covariance_is_mended_by_adding_to_it():
    assert_least(*mended(walk(terminal_cov=0)).mends, "add", 0.01)


def test_a_corridor_that_is_too_narrow():
    half_widths = np.array([[1], [1], [1], [0.1], [1]])
    diagnosis = mended(walk(ChanceConstraint.box("lane", -half_widths, half_widths, risk=0.01)))
    assert diagnosis.conflicts == (
        "`lane` (x ≤ 0.1) at step 3 and `lane` (x ≥ -0.1) at step 3 cannot hold together.",
    )
    risk, limits = diagnosis.mends
    assert_least(risk, "to", norm.sf(1))
    assert_least(limits, "outward by", 0.1 * norm.isf(0.01) - 0.1)


def test_two_walls_that_must_both_move():
    walls = [ChanceConstraint(name, a, 1, risk=0.01) for name, a in (("left", -1), ("right", 1))]
    _, limits = mended(walk(*walls, initial_cov=1)).mends
    for name in ("left", "right"):
        assert_least(limits, f"`{name}` outward by", norm.isf(0.01) - 1)


def test_a_joint_risk_is_mended_as_a_joint_risk():
    lane = ChanceConstraint.box(
        "lane", -0.2, 0.2, joint_risk=0.01, steps=[1, 2], allocation="iterative"
    )
    assert_least(mended(walk(lane)).mends[0], "joint_risk of `lane` to", 4 * norm.sf(2))


def test_a_target_beyond_the_input_limit():
    thrust = ChanceConstraint.box("thrust", -1, 1, risk=0.01, on="input")
    diagnosis = mended(walk(thrust, terminal_mean=4.999))
    assert diagnosis.conflicts == (
        "the terminal mean and `thrust` (u ≤ 1) at steps 0 to 3 cannot hold together.",
    )
    limit, free = diagnosis.mends
    assert_least(limit, r"\(u ≤ 1\) outward by", 4.999 / 4 - 1)
    assert free.problem.terminal_mean is None


def test_independent_conflicts_get_one_combined_mend():
    wall = ChanceConstraint("wall", 1, 1, risk=0.01)
    diagnosis = mended(walk(wall, initial_cov=1, terminal_cov=0.003))
    assert len(diagnosis.conflicts) == 2
    assert_least(*diagnosis.mends, "outward by", norm.isf(0.01) - 1)
    assert_least(*diagnosis.mends, "bound by", 0.01 / 0.003)


def test_a_feasible_problem_is_not_blamed_for_another_failure():
    assert diagnose(walk()) is None
    with pytest.raises(InfeasibleError, match="the gains"), explained(walk()):
        raise InfeasibleError("the gains")
