import tracemalloc

import numpy as np
import pytest

from smpc import ChanceConstraint, InputError, Model, Problem, solve
from smpc.arguments import limits
from smpc.lowering.lowered import lower
from smpc.solvers import capacity


def boxed(N, n, m):
    return Problem(
        Model(np.eye(n), np.ones((n, m)), 0.1, horizon=N),
        initial_mean=np.zeros(n),
        R=1,
        terminal_cov=1,
        constraints=[ChanceConstraint.box("box", -1, np.ones(n), risk=0.01)],
    )


def many_rows():
    rows = ChanceConstraint("rows", np.ones((5000, 1)), 1, risk=0.1)
    Problem(Model(1, 1, horizon=10_000), initial_mean=0, R=1, constraints=[rows])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model(1, 1, horizon=10**12), "horizon: must be at most 100,000"),
        (lambda: Model(np.eye(100), np.ones(100), horizon=10**5), "A: needs 100000×100×100"),
        (lambda: Model(lambda k: np.eye(100), np.ones(100), horizon=10**5), r"A\(0\): needs"),
        (lambda: Model(1, 1, np.ones(10**5), horizon=1), "D: has a side of 100000"),
        (lambda: ChanceConstraint.box("b", 0, np.ones(10**5), risk=0.1), "has a side of"),
        (many_rows, "50,005,000 half-spaces"),
        (
            lambda: solve(boxed(20_000, 1, 1), solver="auto"),
            "horizon: .*the riccati solver",
        ),
        (lambda: solve(boxed(1000, 2, 1), solver="conic"), "solver: .*use auto"),
        (lambda: solve(boxed(100, 4, 2), solver="paper"), "solver: .*use auto"),
    ],
)
def test_too_large_is_refused_before_it_is_allocated(make, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            make()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("solver", "size"),
    [
        ("auto", (2000, 6, 3)),
        ("auto", (200, 30, 10)),
        ("conic", (50, 10, 3)),
        ("paper", (20, 4, 2)),
        ("paper", (50, 2, 1)),
    ],
)
def test_real_use_is_within_the_limits(solver, size):
    assert capacity.fits(lower(boxed(*size)).size, solver)


@pytest.mark.parametrize(
    ("limit", "solver"),
    [
        ("MAX_HALFSPACES", "auto"),
        ("MAX_RICCATI_DOUBLES", "auto"),
        ("MAX_CONIC_RESPONSES", "conic"),
        ("MAX_PAPER_TERMS", "paper"),
    ],
)
def test_problems_and_solvers_apply_the_limits(monkeypatch, limit, solver):
    monkeypatch.setattr(limits if hasattr(limits, limit) else capacity, limit, 1)
    with pytest.raises(InputError, match=r"the limit is 1$|solver can take"):
        solve(boxed(3, 1, 1), solver=solver)
