"""How kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and counts no references. The counting
# would cost more than the arithmetic on matrices this small. NaN and infinity keep their meaning.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_FINGERPRINT = hashlib.sha256(_SOURCES).hexdigest()[:12]


def kernel(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, numba.njit(**_INTERNAL)(function))


def inlined(function: F) -> F:
    """Compile a kernel into each of its callers."""
    return cast(F, numba.njit(forceinline=True, **_INTERNAL)(function))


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
                "Compiling the solver. This takes about a minute, once; later runs use a cache."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
