"""How kernels are compiled."""

import gc
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import compiler, event
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from smpc.solvers.riccati.warm.disk import enable_cache
from smpc.solvers.riccati.warm.fit import fitting_numba

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and counts no references. The counting
# would cost more than the arithmetic on matrices this small. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "debug": False,  # even under NUMBA_DEBUGINFO, which forbids inlining and cannot describe lanes
}
_ENTRIES: list[Any] = []
# Numba's passes for what no kernel uses, such as closures. They would take a tenth of the time.
_IDLE_PASSES = {
    "AnnotateTypes",
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [one for one in pipeline.passes if one[0].__name__ not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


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

    By default LLVM does not unroll its loops, which are short: that would only cost compile time.
    `numba.njit` would optimise it and generate its machine code, and then do so again inside each
    level of callers. This leaves both to the entry point, which saves a third of the time.
    """

    @cache
    def compiled(*arguments: Any) -> Any:
        contexts = cpu_target.typing_context, cpu_target.target_context
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), _OPTIONS)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Part(contexts[1].codegen(), function.__name__)
        library.attributes = attributes
        return _Compiler(*contexts, library, arguments, None, flags, {}).compile_extra(function)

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
    compiled = numba.njit(nogil=True, pipeline_class=_Compiler, **_OPTIONS)(function)
    if not vars(numba.config)["DISABLE_JIT"]:
        compiled.compile = fitting_numba()(compiled.compile)
    enable_cache(compiled, function)
    _ENTRIES.append(compiled)
    return cast(F, compiled)


class _Pause(event.Listener):
    """Keeps the garbage collector from walking the compiler's many objects again and again."""

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] in _ENTRIES:
            self.collecting = gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] in _ENTRIES and self.collecting:
            gc.enable()


event.register("numba:compile", _Pause())
