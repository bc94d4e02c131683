"""Turn what users pass into arrays of known shape, or say exactly what is wrong with it."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc.arguments import limits
from smpc.errors import InputError
from smpc.linalg import Array, read_only, transpose, unit_diagonal

PerStep = ArrayLike | Callable[[int], ArrayLike]
"""One value for all steps, a list of one per step, or a function of the step."""

# Relative to the diagonal. It admits matrices that were printed with six digits.
ROUNDING = 1e-5


def numbers(field: str, value: Any, *, infinite: bool = False) -> Array:
    """`value` as a non-empty float array without NaN, and finite unless `infinite`."""
    if hasattr(value, "toarray"):  # a SciPy sparse matrix
        limits.check_entries(field, *value.shape)
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(field, "its rows have different lengths") from None
    if array.dtype.kind not in "iuf":
        raise InputError(field, f"must hold real numbers only, got {abridged(value)}")
    if array.size == 0:
        raise InputError(field, "is empty")
    limits.check_entries(field, *array.shape)
    array = array.astype(float)
    bad = ~(np.abs(array) <= limits.MAX_MAGNITUDE) & ~(infinite & np.isinf(array))
    if bad.any():
        place = "".join(f"[{i}]" for i in np.argwhere(bad)[0])
        got = array[bad].flat[0]
        rule = f"at most {limits.MAX_MAGNITUDE:g} in size" if np.isfinite(got) else "finite"
        raise InputError(
            field + place, f"must be {'a number' if np.isnan(got) else rule}, got {got}"
        )
    return array


def positive(field: str, value: Any, *, zero: bool = False) -> float:
    """One number above zero, or equal to it if `zero`."""
    array = numbers(field, value)
    if array.size != 1 or array.item() < 0 or (array.item() == 0 and not zero):
        rule = "one number, zero or more" if zero else "one positive number"
        raise InputError(field, f"must be {rule}, got {abridged(value)}")
    return array.item()


def whole_number(field: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """`value` as an int from `minimum` to `maximum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(field, f"must be a whole number, got {abridged(value)}")
    if int(value) < minimum:
        raise InputError(field, f"must be at least {minimum}, got {value}")
    if maximum is not None and int(value) > maximum:
        raise InputError(field, f"must be at most {maximum:,}, got {abridged(value)}")
    return int(value)


def flag(field: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(field, f"must be True or False, got {abridged(value)}")
    return bool(value)


def choice(field: str, value: Any, options: Sequence[str]) -> str:
    """`value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        cause = f"must be one of {', '.join(options)}; got {abridged(value)}"
        raise InputError(field, cause + suggestion(value, options))
    return value


def suggestion(word: Any, options: Iterable[str]) -> str:
    """A sentence to append that offers the option nearest to a misspelt `word`, if one is near."""
    folded = {option.casefold(): option for option in options}
    near = get_close_matches(str(word)[:100].casefold(), folded, n=1)
    return f". Did you mean `{folded[near[0]]}`?" if near else ""


def vector(field: str, value: ArrayLike, size: int) -> Array:
    """A vector of `size` entries, given flat, as a row or as a column."""
    array = numbers(field, value)
    if array.shape not in [(size,), (size, 1), (1, size)] and (array.ndim, size) != (0, 1):
        raise InputError(field, f"must have {size} entries, got {describe(array)}")
    return read_only(array.reshape(size))


def interval(prefix: str, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
    """The fields `lower` and `upper` in one shape, `(size,)` or `(steps, size)`."""
    low = numbers(prefix + "lower", lower, infinite=True)
    high = numbers(prefix + "upper", upper, infinite=True)
    differ = any(i != j for i, j in zip(low.shape[::-1], high.shape[::-1], strict=False))
    if differ or max(low.ndim, high.ndim) > 2:
        expected = "both sides must be [entry] or [step][entry]"
        cause = f"{expected}; got {describe(high)} above and {describe(low)} below"
        raise InputError(prefix + "upper", cause)
    low, high = np.broadcast_arrays(np.atleast_1d(low), high)
    limits.check_dimension(prefix + "upper", high.shape[-1])
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        cause = f"leaves no room: it is {low[empty][0]:g}, and the upper side {high[empty][0]:g}"
        raise InputError(prefix + "lower", cause)
    return low, high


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
        limits.check_dimension(name, max(array.shape[-2:], default=1))
        array = shape(array) if array.ndim < 2 else array
        limits.check_entries(name, steps, *array.shape[-2:])
        return array

    if callable(value):
        value = [one(f"{field}({k})", value(k)) for k in range(steps)]
        for k, matrix in enumerate(value):
            require_shape(f"{field}({k})", matrix, *value[0].shape[-2:])
    array = one(field, value)
    if array.ndim == 2:
        array = np.broadcast_to(array, (steps, *array.shape))
    if array.ndim != 3 or len(array) != steps:
        expected = f"must be one matrix, or a list of {steps}, one per step"
        raise InputError(field, f"{expected}; got {describe(array)}")
    return read_only(array)


def constant(field: str, steps: Array | None) -> Array | None:
    """The one value that all `steps` have, for use over another horizon."""
    if steps is not None and (steps != steps[0]).any():
        raise InputError(field, "varies from step to step, so a new horizon needs a new one")
    return None if steps is None else steps[0]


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
        sides = f"have {rows} row(s)" if rows else f"have {columns} column(s)"
        rule = f"be {rows}×{columns}" if rows and columns else sides
        raise InputError(field, f"must {rule}, got {got[0]}×{got[1]}")


def symmetric(
    field: str, value: PerStep, size: int, steps: int = 1, *, definite: bool = False
) -> Array:
    """Symmetric positive semidefinite (or `definite`) matrices, `(steps, size, size)`."""
    stack = matrices(field, value, steps, diagonal(size))
    if stack.shape[1:] == (size, 1):  # a diagonal, as a column of a spreadsheet
        limits.check_entries(field, steps, size, size)
        stack = stack.reshape(steps, size, 1) * np.eye(size)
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
        raise InputError(field, f"must be a list of names, got {abridged(value)}")
    if len(value) != size or len(set(value)) != size:
        raise InputError(field, f"must hold {size} different names, got {abridged(value)}")
    return tuple(value)


def describe(array: Array) -> str:
    """An array's shape in words."""
    if array.ndim < 2:
        return f"a list of {array.size}" if array.ndim else "one number"
    return "shape " + "×".join(map(str, array.shape))


def abridged(value: Any) -> str:
    """A value on one short line."""
    text = " ".join(reprlib.repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def accepts(function: Any, count: int) -> bool:
    """Whether `function` can be called with `count` arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        pass
    return True
