"""How kernels are compiled and cached."""

import gc
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import compiler, event
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and counts no references. The counting
# would cost more than the arithmetic on matrices this small. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

_DAMAGED = "The re-solver's cache is damaged, so it is being compiled again."
_UNWRITABLE = (
    "The re-solver cannot be cached, so each process takes some seconds to compile it. "
    "Set NUMBA_CACHE_DIR to a folder that is writable."
)
_said: set[str] = set()


def declare(function: Any, pattern: list[Any], typer: Any, lower: Any) -> None:
    """Teach Numba a call. `typer` maps the arguments' types to a signature, or to None if they are
    not its own. `lower` emits the code for the signatures that match `pattern`.
    """

    class Template(AbstractTemplate):
        key = function
        # So it is asked before Numba's own, which are slow to decline.
        metadata = {"target": "cpu"}  # noqa: RUF012

        def generic(self, arguments: Any, _: Any) -> Any:
            return typer(*map(types.unliteral, arguments))

    infer_global(function, types.Function(Template))
    lower_builtin(function, *pattern)(lower)


def kernel(function: F, attributes: tuple[str, ...] = ("noinline", "optsize")) -> F:
    """Let kernels call a function. It stays as it is for Python.

    `numba.njit` would optimise it and generate its machine code, and then do so again inside each
    level of callers. This leaves both to the entry point, which halves the time to compile.
    """

    @cache
    def compiled(*arguments: Any) -> Any:
        contexts = cpu_target.typing_context, cpu_target.target_context
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), _OPTIONS)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Part(contexts[1].codegen(), function.__name__)
        library.attributes = attributes
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = compiled(*signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, values)

    declare(function, [types.VarArg(types.Any)], lambda *given: compiled(*given).signature, call)
    return function


def inlined(function: F) -> F:
    """A kernel that is compiled into each of its callers."""
    return kernel(function, ("alwaysinline",))


class _Part(JITCodeLibrary):
    """A kernel's code, for linking only."""

    attributes: tuple[str, ...]

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            for attribute in () if function.is_declaration else self.attributes:
                function.attributes.add(attribute)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def entry_point(function: F) -> F:
    """Compile a kernel that Python calls, and cache it on disk with all that it calls."""
    # Numba notices changes to the function's own file only. This name changes with any of them.
    function.__qualname__ += "_" + _fingerprint()
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        _say(_UNWRITABLE)
    return cast(F, compiled)


class _Cache(FunctionCache):
    """Numba's cache, but one that is damaged or cannot be written only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = super().load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise nearly anything.
            _say(_DAMAGED)
            with suppress(OSError):
                self.flush()
            return None
        if loaded is None and not _said:
            _say("Compiling the re-solver. This takes some seconds, once; later runs use a cache.")
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # A damaged index that could not be replaced is read again here.
            _say(_UNWRITABLE)


class _Pause(event.Listener):
    """Keeps the garbage collector from walking the compiler's many objects again and again."""

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.collecting = gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"].py_func.__module__.startswith(__package__) and self.collecting:
            gc.enable()


event.register("numba:compile", _Pause())


@cache
def _fingerprint() -> str:
    """Of the kernels, and of the files whose constants they hold."""
    here = Path(__file__).parent
    standard = here.parents[2] / "standard"
    others = here.parent / "multipliers.py", standard / "feasibility.py", standard / "program.py"
    sources = b"".join(path.read_bytes() for path in [*sorted(here.glob("*.py")), *others])
    return hashlib.sha256(sources).hexdigest()[:12]


def _say(message: str) -> None:
    if message not in _said:
        _said.add(message)
        logging.getLogger("smpc").warning(message)
