"""The largest problems accepted. Each limit is checked before the memory would be allocated."""

from collections.abc import Sequence
from math import prod
from typing import TYPE_CHECKING

from smpc.errors import InputError

if TYPE_CHECKING:
    from smpc.constraints import ChanceConstraint
    from smpc.model import Model
    from smpc.problem import Problem

MAX_HORIZON = 100_000
# Of states, inputs, noises or outputs.
MAX_DIMENSION = 500
MAX_CONSTRAINTS = 1_000
MAX_HALFSPACES = 1_000_000
# In one array over the whole horizon: 160 MB.
MAX_ENTRIES = 20_000_000
# Costs and covariances hold fourth powers of the data, which must not overflow.
MAX_MAGNITUDE = 1e60

MAX_RICCATI_DOUBLES = 1_000_000_000
MAX_CONIC_RESPONSES = 600_000
MAX_PAPER_TERMS = 110_000_000
# The most half-spaces that `riccati` has in one Newton system.
WORKING_ROWS = 1500


def check_entries(field: str, *shape: int) -> None:
    """Refuse an array of `shape` that would be too large."""
    if prod(shape) > MAX_ENTRIES:
        size = "×".join(map(str, shape))
        raise InputError(field, f"needs {size} numbers, and the limit is {MAX_ENTRIES:,}")


def check_dimension(field: str, size: int) -> None:
    """Refuse too many states, inputs, noises or outputs."""
    if size > MAX_DIMENSION:
        raise InputError(field, f"has a side of {size}, and the limit is {MAX_DIMENSION}")


def check_constraints(constraints: Sequence["ChanceConstraint"], model: "Model") -> None:
    """Refuse constraints that would expand to too many half-spaces."""
    count = sum(
        entry.a.shape[-2] * len(entry.steps or range(model.horizon + (entry.on == "state")))
        for entry in constraints
    )
    for size, limit, what in (
        (len(constraints), MAX_CONSTRAINTS, "entries"),
        (count, MAX_HALFSPACES, "half-spaces (rows × steps)"),
    ):
        if size > limit:
            raise InputError("constraints", f"has {size:,} {what}, and the limit is {limit:,}")
    check_entries("constraints", count, model.n_states + model.n_inputs)


def fits(problem: "Problem", solver: str) -> bool:
    """Whether `solver` can take on `problem` without exhausting a workstation."""
    return _load(problem, solver) <= 1


def check_solver_size(problem: "Problem", solver: str) -> None:
    """Refuse a problem that is too large for `solver`. `auto` is held to `riccati`'s limit."""
    solver = "riccati" if solver == "auto" else solver
    if fits(problem, solver):
        return
    N, n, m = problem.model.B.shape
    size = f"{N:,} steps, {n} state(s), {m} input(s) and {len(problem.halfspaces):,} half-spaces"
    cause = f"{size} are {_load(problem, solver):.3g} times what the {solver} solver can take"
    if fits(problem, "riccati"):
        raise InputError("solver", f"{cause}; use auto or riccati")
    raise InputError("horizon", f"{cause}; shorten the horizon, or constrain fewer steps")


def _load(problem: "Problem", solver: str) -> float:
    """The size of `problem` as a multiple of the largest that `solver` takes."""
    (N, n, m), p = problem.model.B.shape, len(problem.halfspaces)
    bounded = problem.terminal_cov is not None
    # With a sensor, the innovations take the place of the noise.
    d = min(n, problem.model.n_noises if problem.model.C is None else problem.model.C.shape[1])
    if solver == "paper":
        # Every response of the states to the noise depends on every earlier gain.
        return N**4 * n * n * d * m / MAX_PAPER_TERMS
    if solver == "conic":
        responses = (N * (n + m) + p) * (n + N * d / 2)
        # Each terminal block is dense in its entries. 400 such numbers weigh as one response.
        blocks = bounded * (N * (n + d) ** 4 + (2 * n) ** 4) / 4 / 400
        return (responses + blocks) / MAX_CONIC_RESPONSES
    working, pairs = min(p, WORKING_ROWS), bounded * n * (n + 1) // 2
    doubles = (3 * (p + n) + (working + pairs) * n) * N * m + 3 * (2 * working + pairs) ** 2
    return doubles / MAX_RICCATI_DOUBLES
