"""How kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and counts no references. The counting
# would cost more than the arithmetic on matrices this small. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}

_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
_KERNELS = b"".join(source for source in _SOURCES if b"smpc.standard.jit" in source)
_FINGERPRINT = hashlib.sha256(_KERNELS).hexdigest()[:12]


def _compile(function: F, **options: Any) -> F:
    settings: dict[str, Any] = _INTERNAL | options
    return cast(F, numba.njit(**settings)(function))


def kernel(function: F) -> F:
    """Compile a function that only other kernels call."""
    return _compile(function)


def shared(function: F) -> F:
    """Leave a function as it is for Python, and let kernels call it too."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a kernel into each of its callers."""
    return _compile(function, forceinline=True)


def pasted(function: F) -> F:
    """Paste a function's source into its callers.

    Numba optimises a kernel again inside each level of callers, so this keeps the thin layers
    above the large kernels from multiplying the compile time. It is also how to return a view.
    """
    return _compile(function, inline="always")


def vectorised(function: F) -> F:
    """Compile a kernel whose sums may be reordered into vector lanes. It pays on long ones only."""
    return _compile(function, fastmath={"contract", "reassoc"})


def library_call(function: F) -> F:
    """Compile a kernel that calls into NumPy, which needs the runtime."""
    return _compile(function, _nrt=True)


def specialised(function: F) -> F:
    """Compile a kernel `f(n, m, ...)` for any sizes, and again with its loops unrolled for the
    commonest ones: one, two or three axes, each with a position, a velocity and an input.
    """
    body = inlined(function)

    def dispatch(n: int, m: int, *arguments: Any) -> Any:
        if n == 2 and m == 1:
            return body(2, 1, *arguments)
        if n == 4 and m == 2:
            return body(4, 2, *arguments)
        if n == 6 and m == 3:
            return body(6, 3, *arguments)
        return body(n, m, *arguments)

    # Symbols are named after the function, and must stay distinct across cached entry points.
    dispatch.__qualname__ = f"{function.__qualname__}_by_size"
    return cast(F, kernel(dispatch))


def entry_point(function: F) -> F:
    """Compile a kernel that Python calls, and cache it on disk with all that it calls."""
    # Numba notices changes to the function's own file only. This name changes with any of them.
    function.__qualname__ += "_" + _FINGERPRINT
    return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))


class _Notice(event.Listener):
    """Says once that the pause is compilation. A cache hit raises no event."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("smpc."):
            self.given = True
            logging.getLogger("smpc").warning(
                "Compiling the solver. This takes a minute or two, once; later runs use a cache."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
