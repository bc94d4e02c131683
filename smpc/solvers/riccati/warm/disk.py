"""The cache of compiled kernels. One that is missing or damaged only costs a compilation."""

import hashlib
import logging
import multiprocessing
import pickle
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import version_info
from numba.core import config, serialize
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target

_EMPTY = "Compiling the re-solver. This takes some seconds, once; later runs use a cache."
_DAMAGED = "The re-solver's cache is damaged, so it is being compiled again."
_UNWRITABLE = (
    "The re-solver cannot be cached, so each process takes some seconds to compile it. "
    "Set NUMBA_CACHE_DIR to a folder that is writable."
)
_said: set[str] = set()


def enable_cache(compiled: Any, function: Any) -> None:
    """Give the dispatcher `compiled` of `function` a cache, if there is a folder for one."""
    # Numba notices changes to the function's own file only, and numbers the files of all
    # processors alike, so that machines with one home folder can overwrite each other's.
    function.__qualname__ += "_" + _seal(_sources()).hex()[:12]
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        _say(_UNWRITABLE)


class _Sealed(CompileResultCacheImpl):
    """Stores machine code with a seal, since a damaged or foreign copy could do anything."""

    def reduce(self, compiled: Any) -> Any:
        payload = serialize.dumps(super().reduce(compiled))
        return payload, _seal(payload)

    def rebuild(self, context: Any, sealed: Any) -> Any:
        payload, digest = sealed
        if _seal(payload) != digest:
            raise ValueError("the digest differs")
        return super().rebuild(context, pickle.loads(payload))


class _Cache(FunctionCache):
    _impl_class = _Sealed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = super().load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise nearly anything.
            _say(_DAMAGED)
            with suppress(OSError):
                self.flush()
            return None
        if loaded is None and not _said:
            _say(_EMPTY)
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # A damaged index that could not be replaced is read again here.
            _say(_UNWRITABLE)


def _seal(content: bytes) -> bytes:
    """A digest of `content`, and of what it is compiled for."""
    return hashlib.sha256(repr(_target()).encode() + content).digest()


def _target() -> tuple[Any, ...]:
    """The system, the processor and its features, and the settings that change machine code."""
    settings = [repr(vars(config)[name]) for name in ("OPT", "BOUNDSCHECK")]
    return *cpu_target.target_context.codegen().magic_tuple(), version_info, *settings


@cache
def _sources() -> bytes:
    """A digest of the kernels, and of the files whose constants they hold."""
    here = Path(__file__).parent
    standard = here.parents[2] / "standard"
    others = here.parent / "multipliers.py", standard / "feasibility.py", standard / "program.py"
    sources = b"".join(path.read_bytes() for path in [*sorted(here.glob("*.py")), *others])
    return hashlib.sha256(sources).digest()


def _say(message: str) -> None:
    """Once, and not in workers, whose parent has already said it."""
    if message not in _said and multiprocessing.parent_process() is None:
        _said.add(message)
        logging.getLogger("smpc").warning(message)
