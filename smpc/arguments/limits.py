"""The largest problems accepted. Each limit is checked before the memory would be allocated."""

from math import prod

from smpc.errors import InputError

MAX_HORIZON = 100_000
# Of states, inputs, noises or outputs.
MAX_DIMENSION = 500
MAX_CONSTRAINTS = 1_000
MAX_HALFSPACES = 1_000_000
# In one array over the whole horizon: 160 MB.
MAX_ENTRIES = 20_000_000
# Costs and covariances hold fourth powers of the data, which must not overflow.
MAX_MAGNITUDE = 1e60


def check_entries(field: str, *shape: int) -> None:
    """Refuse an array of `shape` that would be too large."""
    if prod(shape) > MAX_ENTRIES:
        size = "×".join(map(str, shape))
        raise InputError(field, f"needs {size} numbers, and the limit is {MAX_ENTRIES:,}")


def check_dimension(field: str, size: int) -> None:
    """Refuse too many states, inputs, noises or outputs."""
    if size > MAX_DIMENSION:
        raise InputError(field, f"has a side of {size}, and the limit is {MAX_DIMENSION}")


def check_constraints(entries: int, halfspaces: int, width: int) -> None:
    """Refuse too many constraint entries, or too many half-spaces of `width` numbers each."""
    for size, limit, what in (
        (entries, MAX_CONSTRAINTS, "entries"),
        (halfspaces, MAX_HALFSPACES, "half-spaces (rows × steps)"),
    ):
        if size > limit:
            raise InputError("constraints", f"has {size:,} {what}, and the limit is {limit:,}")
    check_entries("constraints", halfspaces, width)
