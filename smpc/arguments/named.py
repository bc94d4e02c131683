"""Values that refer to signals by name: a table such as `{"air": 20}`, or a list of names."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from smpc.arguments import checks, limits
from smpc.arguments.checks import PerStep
from smpc.errors import InputError
from smpc.linalg import Array

Named = PerStep | Mapping[str, Any]
"""A vector, one for each step, or a table by name whose entries are numbers or one per step."""


def table(
    field: str, value: Any, names: Sequence[str], missing: float = 0.0, *, required: bool = False
) -> Any:
    """A table by name as `(size,)` or `(steps, size)`. Any other value is returned as it is."""
    if not isinstance(value, Mapping):
        return value
    for name in value:
        if name not in names:
            cause = f"has no entry {checks.abridged(name)}; the names are {', '.join(names)}"
            raise InputError(field, cause + checks.suggestion(name, names))
    if required and (lacking := [name for name in names if value.get(name) is None]):
        raise InputError(field, f"needs a value for `{lacking[0]}`")
    columns = [filled(f"{field}.{name}", value.get(name), missing) for name in names]
    if len({c.shape for c in columns} - {()}) > 1 or any(c.ndim > 1 for c in columns):
        raise InputError(field, "each name needs one number, or one per step")
    limits.check_entries(field, max(column.size for column in columns), len(names))
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def vector(field: str, value: Any, names: Sequence[str], missing: float = 0.0) -> Array:
    """One vector. One number stands for all entries."""
    given = checks.numbers(field, table(field, value, names, missing))
    return checks.vector(field, given if given.ndim else np.full(len(names), given), len(names))


def series(field: str, value: Named, names: Sequence[str], steps: int) -> Array:
    """One vector for each step, `(steps, size)`. One number stands for all entries."""
    value = table(field, value, names)
    if not callable(value) and (value := checks.numbers(field, value)).ndim == 0:
        value = np.full(len(names), value)
    return checks.vectors(field, value, len(names), steps)


def side(field: str, value: Any, names: Sequence[str], open_side: float) -> Array:
    """One side of a box, `(size,)` or `(steps, size)`, from a number, a list or a table."""
    if isinstance(value, Mapping):
        return table(field, value, names, open_side)
    given, size = filled(field, value, open_side), len(names)
    if given.size in (1, size) and given.size == max(given.shape, default=1):
        if given.ndim and given.size != size:
            raise InputError(field, f"must have {size} entries ({', '.join(names)}), got 1")
        return np.broadcast_to(given.ravel(), size)
    if given.ndim == 3 and 1 in given.shape[1:]:  # MATLAB's cells, each a row or a column
        given = given.reshape(len(given), -1)
    if size == 1 and given.ndim == 1:
        return given[:, None]
    if given.shape[1:] != (size,):
        cause = f"must have {size} entries ({', '.join(names)}), once or for each step"
        raise InputError(field, f"{cause}; got {checks.describe(given)}")
    return given


def selection(field: str, value: Any, names: Sequence[str]) -> tuple[str, ...]:
    """Some of `names`, each given as itself or by its index."""
    listed = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    chosen = tuple(
        names[checks.whole_number(field, item, 0, len(names) - 1)]
        if isinstance(item, Integral)
        else checks.choice(field, item, names)
        for item in listed
    )
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(field, f"must list different names, got {checks.abridged(value)}")
    return chosen


def parts(field: str, value: Any, keys: Sequence[str], required: str = "") -> dict[str, Any]:
    """The entries that are not None of a table of arguments, such as `outputs`."""
    value = value._asdict() if hasattr(value, "_asdict") else value
    if not isinstance(value, Mapping):
        cause = f"must be a dictionary with some of the keys {', '.join(keys)}"
        raise InputError(field, f"{cause}; got {checks.abridged(value)}")
    given = {checks.choice(field, k, keys): v for k, v in value.items() if v is not None}
    if required and required not in given:
        raise InputError(f"{field}.{required}", "is missing")
    return given


def filled(field: str, value: Any, missing: float) -> Array:
    """Numbers, with `missing` for None. Only an open side may be infinite, or be written "inf"."""
    infinite = bool(np.isinf(missing))

    def read(item: Any) -> Any:
        if isinstance(item, list | tuple):
            return [read(part) for part in item]
        if infinite and isinstance(item, str) and item in ("inf", "-inf"):
            return float(item)
        return missing if item is None else item

    if value is None:
        return np.array(missing)
    return checks.numbers(field, read(value), infinite=infinite)
