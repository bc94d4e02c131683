"""How large a program each solver takes on without exhausting a workstation."""

import math

from smpc.errors import InputError
from smpc.standard.program import Program, Size

MAX_RICCATI_DOUBLES = 1_000_000_000
MAX_CONIC_RESPONSES = 600_000
MAX_PAPER_TERMS = 110_000_000
# The most half-spaces that `riccati` has in one Newton system.
WORKING_ROWS = 1500
# Up to this many half-spaces, re-solves look their effects on each other up in a table.
TABLED_ROWS = 500
# For the compiled interior-point method: 320 MB of lanes, and about 70 ms a step.
MAX_STAGED_NUMBERS, MAX_DENSE_COST = 5_000_000, 1e8


def fits(size: Size, solver: str) -> bool:
    return _load(size, solver) <= 1


def check_capacity(size: Size, solver: str) -> None:
    """Refuse a program that is too large for `solver`. `auto` is held to `riccati`'s limit."""
    solver = "riccati" if solver == "auto" else solver
    if fits(size, solver):
        return
    N, n, m, _, p, _ = size
    what = f"{N:,} steps, {n} state(s), {m} input(s) and {p:,} half-spaces"
    cause = f"{what} are {_load(size, solver):.3g} times what the {solver} solver can take"
    if fits(size, "riccati"):
        raise InputError("solver", f"{cause}; use auto or riccati")
    raise InputError("horizon", f"{cause}; shorten the horizon, or constrain fewer steps")


def cost_by_stages(program: Program) -> float:
    """The products that one compiled interior-point step takes when it goes stage by stage.

    It is infinite where a dense system is cheaper, or memory or a terminal mean rules that out.
    """
    (N, n, m), p = program.B.shape, len(program.rows.b)
    unknowns = (m + n) * (n + 1)
    cost, numbers = 4 * N * (m + n) * unknowns**2, unknowns * (2 * p + N * m * (n + 1))
    usable = numbers <= MAX_STAGED_NUMBERS and not len(program.pinned)
    return cost if usable and cost < _cost_of_dense(program) else math.inf


def suits_lanes(program: Program) -> bool:
    """Whether that method beats the one in NumPy, which is the faster on large matrices."""
    return cost_by_stages(program) < math.inf or _cost_of_dense(program) <= MAX_DENSE_COST


def _cost_of_dense(program: Program) -> float:
    (N, n, m), r = program.B.shape, len(program.whitening)
    unknowns = min(len(program.rows.b), 2.5 * N * m) + r * (r + 1) / 2
    return unknowns**3 + unknowns**2 * N * m * n / 6


def _load(size: Size, solver: str) -> float:
    """`size` as a multiple of the largest that `solver` takes."""
    N, n, m, d, p, r = size
    if solver == "paper":
        # Every response of the states to the noise depends on every earlier gain.
        return N**4 * n * n * d * m / MAX_PAPER_TERMS
    if solver == "conic":
        responses = (N * (n + m) + p) * (n + N * d / 2)
        # Each terminal block is dense in its entries. 400 such numbers weigh as one response.
        blocks = (N * (r + d) ** 4 + (r + n) ** 4) / 4 / 400 if r else 0
        return (responses + blocks) / MAX_CONIC_RESPONSES
    working, pairs = min(p, WORKING_ROWS), r * (r + 1) // 2
    doubles = (3 * (p + n) + (working + pairs) * n) * N * m + 3 * (2 * working + pairs) ** 2
    return doubles / MAX_RICCATI_DOUBLES
