"""How large a program each solver takes on without exhausting a workstation."""

from smpc.errors import InputError
from smpc.standard.program import Size

MAX_RICCATI_DOUBLES = 1_000_000_000
MAX_CONIC_RESPONSES = 600_000
MAX_PAPER_TERMS = 110_000_000
# The most half-spaces that `riccati` has in one Newton system.
WORKING_ROWS = 1500
# Up to this many half-spaces, re-solves look their effects on each other up in a table.
TABLED_ROWS = 500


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
