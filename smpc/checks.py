"""Turn what users pass into arrays of known shape, or say exactly what is wrong with it."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc.errors import InputError
from smpc.linalg import Array, read_only, transpose, unit_diagonal

PerStep = ArrayLike | Callable[[int], ArrayLike]
"""One value for all steps, a list of one per step, or a function of the step."""

# Relative to the diagonal. It admits matrices that were printed with six digits.
ROUNDING = 1e-5


def numbers(field: str, value: Any, *, infinite: bool = False) -> Array:
    """`value` as a non-empty float array without NaN, and finite unless `infinite`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(field, "its rows have different lengths") from None
    if array.dtype.kind not in "iuf":
        raise InputError(field, f"must hold real numbers only, got {_abridged(value)}")
    if array.size == 0:
        raise InputError(field, "is empty")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        place = "".join(f"[{i}]" for i in np.argwhere(bad)[0])
        raise InputError(field + place, f"must be finite, got {array[bad].flat[0]}")
    return array.astype(float)


def whole_number(field: str, value: Any, minimum: int) -> int:
    """`value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(field, f"must be a whole number, got {_abridged(value)}")
    if int(value) < minimum:
        raise InputError(field, f"must be at least {minimum}, got {value}")
    return int(value)


def choice(field: str, value: Any, options: Sequence[str]) -> str:
    """`value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(field, f"must be one of {', '.join(options)}; got {_abridged(value)}")
    return value


def vector(field: str, value: ArrayLike, size: int) -> Array:
    """A vector of `size` entries, given flat, as a row or as a column."""
    array = numbers(field, value)
    if array.shape not in [(size,), (size, 1), (1, size)] and (array.ndim, size) != (0, 1):
        raise InputError(field, f"must have {size} entries, got {describe(array)}")
    return read_only(array.reshape(size))


def vectors(field: str, value: PerStep, size: int, steps: int) -> Array:
    """One vector per step, `(steps, size)`."""
    if callable(value):
        return read_only(np.array([vector(f"{field}({k})", value(k), size) for k in range(steps)]))
    array = numbers(field, value)
    if array.size == size:
        return read_only(np.tile(vector(field, array, size), (steps, 1)))
    flat = size == 1 and array.shape == (steps,)
    if array.shape not in [(steps, size), (steps, size, 1)] and not flat:
        expected = f"must have {size} entries, or be a list of {steps} such vectors"
        raise InputError(field, f"{expected}; got {describe(array)}")
    return read_only(array.reshape(steps, size))


def matrices(field: str, value: PerStep, steps: int, shape: Callable[[Array], Array]) -> Array:
    """One matrix per step, `(steps, rows, columns)`. `shape` reads a scalar or a flat list."""

    def one(name: str, given: Any) -> Array:
        array = numbers(name, given)
        return shape(array) if array.ndim < 2 else array

    if callable(value):
        value = [one(f"{field}({k})", value(k)) for k in range(steps)]
    array = one(field, value)
    if array.ndim == 2:
        array = np.broadcast_to(array, (steps, *array.shape))
    if array.ndim != 3 or len(array) != steps:
        expected = f"must be one matrix, or a list of {steps}, one per step"
        raise InputError(field, f"{expected}; got {describe(array)}")
    return read_only(array)


def column(array: Array) -> Array:
    """Read a scalar or a flat list as a single column."""
    return array.reshape(-1, 1)


def diagonal(size: int) -> Callable[[Array], Array]:
    """Read a scalar as that multiple of the identity, and a flat list as a diagonal."""
    return lambda array: np.diag(array) if array.ndim else array * np.eye(size)


def require_shape(field: str, stack: Array, rows: int | None, columns: int | None) -> None:
    """Check the size of the matrices in `stack`. None leaves a side free."""
    got = stack.shape[-2:]
    expected = (rows or got[0], columns or got[1])
    if got != expected:
        raise InputError(field, "must be {}×{}, got {}×{}".format(*expected, *got))


def symmetric(
    field: str, value: PerStep, size: int, steps: int = 1, *, definite: bool = False
) -> Array:
    """Symmetric positive semidefinite (or `definite`) matrices, `(steps, size, size)`."""
    stack = matrices(field, value, steps, diagonal(size))
    require_shape(field, stack, size, size)

    def refuse(bad: Any, cause: str) -> None:
        if bad.any():
            where = "" if bad.all() else f" at step {np.argmax(bad)}"
            raise InputError(field, cause + where)

    scaled, _ = unit_diagonal(stack)
    refuse(np.abs(scaled - transpose(scaled)).max(axis=(1, 2)) > ROUNDING, "is not symmetric")
    lowest = np.linalg.eigvalsh((scaled + transpose(scaled)) / 2)[:, 0]
    if definite:
        refuse(~(lowest > 1e-13), "is not positive definite")
    refuse(~(lowest >= -1e-9), "is not positive semidefinite")
    return read_only(stack / 2 + transpose(stack) / 2)


def names(field: str, value: Sequence[str] | None, size: int, prefix: str) -> tuple[str, ...]:
    """`size` distinct names, by default `prefix` with an index."""
    if value is None:
        return tuple(f"{prefix}{i}" for i in range(size))
    if not isinstance(value, list | tuple) or not all(isinstance(n, str) and n for n in value):
        raise InputError(field, f"must be a list of names, got {_abridged(value)}")
    if len(value) != size or len(set(value)) != size:
        raise InputError(field, f"must hold {size} different names, got {_abridged(value)}")
    return tuple(value)


def describe(array: Array) -> str:
    """An array's shape in words."""
    if array.ndim < 2:
        return f"a list of {array.size}" if array.ndim else "one number"
    return "shape " + "×".join(map(str, array.shape))


def _abridged(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
