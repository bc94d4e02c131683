"""A number for each of a block of trials, as one Numba value that lives in vector registers.

Arithmetic acts lane by lane, and a comparison gives `Flags`. Kernels choose with `where`, and
branch only on `anywhere`, to skip work that would change no lane. So a trial's result does not
depend on the other lanes, to the last bit.

Each function here has its meaning in NumPy, where the lanes are a last axis, and then its machine
code. With NUMBA_DISABLE_JIT=1 the first is what runs.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, models, register_model

from smpc.solvers.riccati.warm.jit import F, declare

WIDTH = 8

# For annotations: one number a lane or an array of such, and one truth value a lane.
Lanes = Any
Flags = Any


class _Vector(types.Type):
    """A vector of LLVM's, to which a scalar is promoted by repeating it."""

    def __init__(self, name: str, scalar: Any, element: Any) -> None:
        super().__init__(name)
        self.scalar, self.llvm = scalar, ir.VectorType(element, WIDTH)

    def can_convert_from(self, context: Any, other: Any) -> Conversion | None:
        same_kind = isinstance(other, types.Boolean) == isinstance(self.scalar, types.Boolean)
        scalar = isinstance(other, types.Number | types.Boolean)
        return Conversion.safe if scalar and same_kind else None

    def unify(self, context: Any, other: Any) -> "_Vector | None":
        return self if self.can_convert_from(context, other) else None


LANES = _Vector("lanes", types.float64, ir.DoubleType())
FLAGS = _Vector("flags", types.boolean, ir.IntType(1))
INDEX = ir.IntType(64)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


@lower_cast(types.Boolean, _Vector)
@lower_cast(types.Number, _Vector)
def _repeat(context: Any, builder: Any, scalar: Any, vector: _Vector, value: Any) -> Any:
    value = context.cast(builder, value, scalar, vector.scalar)
    first = builder.insert_element(vector.llvm(None), value, INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def native(result: Any, parameters: list[Any], emit: Callable[..., Any]) -> Callable[[F], F]:
    """Compile calls to a function as `emit(builder, *arguments)`.

    Some argument must be a vector. A parameter that is a class takes any type of that class.
    """

    def typer(*given: Any) -> Any:
        if len(given) != len(parameters) or not {LANES, FLAGS} & {*given}:
            return None
        pairs = zip(given, parameters, strict=True)
        return result(*(kind if isinstance(wanted, type) else wanted for kind, wanted in pairs))

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return emit(builder, *values) or context.get_dummy_value()

    def register(function: F) -> F:
        declare(function, parameters, typer, lower)
        return function

    return register


def _llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [x.type for x in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, arguments)


def _operators() -> None:
    def binary(name: str, result: Any, operand: Any, method: str, *leading: str) -> None:
        emit = lambda builder, x, y: getattr(builder, method)(*leading, x, y)  # noqa: E731
        native(result, [operand, operand], emit)(getattr(operator, name))

    for name, method in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        binary(name, LANES, LANES, method)
        binary("i" + name, LANES, LANES, method)
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
        binary(name, FLAGS, LANES, "fcmp_ordered", sign)
    for name, method in {"and_": "and_", "iand": "and_", "or_": "or_", "ior": "or_"}.items():
        binary(name, FLAGS, FLAGS, method)
    native(LANES, [LANES], lambda builder, x: builder.fneg(x))(operator.neg)
    native(FLAGS, [FLAGS], lambda b, x: b.xor(x, x.type([1] * WIDTH)))(operator.invert)
    native(LANES, [LANES], lambda b, x: _llvm(b, f"fabs.v{WIDTH}f64", x.type, x))(abs)


_operators()


@native(LANES, [FLAGS, LANES, LANES], lambda builder, *values: builder.select(*values))
def where(flags: Flags, x: Lanes, y: Lanes) -> Lanes:
    return np.asarray(np.where(flags, x, y), float)


@native(LANES, [LANES, LANES], lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))
def maximum(x: Lanes, y: Lanes) -> Lanes:
    """`x` if either is NaN."""
    return np.where(x < y, y, x)


@native(LANES, [LANES, LANES], lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), y, x))
def minimum(x: Lanes, y: Lanes) -> Lanes:
    return np.where(x > y, y, x)


@native(LANES, [LANES], lambda b, x: _llvm(b, f"sqrt.v{WIDTH}f64", x.type, x))
def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


@native(types.boolean, [FLAGS], lambda b, x: cgutils.is_true(b, b.bitcast(x, ir.IntType(WIDTH))))
def anywhere(flags: Flags) -> bool:
    return bool(np.any(flags))


def _greatest(builder: Any, x: Any) -> Any:
    top = _llvm(builder, f"vector.reduce.fmax.v{WIDTH}f64", ir.DoubleType(), x)
    return builder.fptosi(top, INDEX)


@native(types.int64, [LANES], _greatest)
def greatest(counts: Lanes) -> int:
    return int(np.max(counts))


@native(types.float64, [LANES, types.int64], lambda b, x, lane: b.extract_element(x, lane))
def in_lane(x: Lanes, lane: int) -> float:
    return x[lane]


@native(LANES, [LANES, types.int64, types.float64], lambda b, x, i, y: b.insert_element(x, y, i))
def with_lane(x: Lanes, lane: int, value: float) -> Lanes:
    return np.where(np.arange(WIDTH) == lane, value, x)
