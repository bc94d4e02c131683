import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from smpc import solve
from smpc.problem.tightening import TIGHTENINGS, margin, tail
from tests.problems import bundled, with_constraints

KINDS = np.array(TIGHTENINGS)


@settings(derandomize=True, database=None)
@given(st.floats(1e-12, 0.499))
def test_tail_inverts_margin_and_weaker_assumptions_need_more(risk):
    z = margin(np.full(3, risk), KINDS)
    np.testing.assert_allclose(tail(z, KINDS), risk, rtol=1e-9)
    assert z[0] < z[1] < z[2]


@pytest.mark.parametrize("risk", [0.01, 0.1, 0.3])
def test_the_worst_laws_attain_the_bounds(risk):
    z = dict(zip(TIGHTENINGS, margin(np.full(3, risk), KINDS), strict=True))
    assert stats.norm.sf(z["gaussian"]) == pytest.approx(risk)
    coin = stats.bernoulli(risk)
    assert coin.mean() + z["cantelli"] * coin.std() == pytest.approx(1)
    # The worst unimodal laws are an atom at one end of a uniform part, which has this weight.
    weight = np.linspace(1e-4, 1, 100_000)
    shift = z["unimodal"] * np.sqrt(weight / 3 - weight**2 / 4)
    atom_below = weight * (1 - weight / 2 - shift)
    atom_above = np.where(shift < weight / 2, 1 - weight + weight * (weight / 2 - shift), 0)
    assert max(atom_below.max(), atom_above.max()) == pytest.approx(risk, rel=1e-3)


def test_a_tightening_is_the_gaussian_problem_at_the_same_margin():
    problem = bundled("double-integrator")
    plan = solve(with_constraints(problem, risk=0.1, tightening="cantelli"))
    assert plan.risks.max() == pytest.approx(0.1, rel=1e-5)
    assert plan.cost == pytest.approx(solve(with_constraints(problem, risk=stats.norm.sf(3))).cost)
