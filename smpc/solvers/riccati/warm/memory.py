"""Hand kernels all their arrays as one pointer.

Numba passes a tuple of arrays as hundreds of separate numbers, which would take most of the time
to compile, and much of a call's. Here `work.gains` looks an array up in a table instead.
"""

import math
import threading
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from smpc.solvers.riccati.warm.arrays import Interpreted, View, make_view
from smpc.solvers.riccati.warm.block import FIELDS, Block, shape_of
from smpc.solvers.riccati.warm.jit import declare
from smpc.solvers.riccati.warm.lanes import INDEX, LANES, WIDTH

_DTYPES = {"Array": types.float64, "Indices": types.int64, "Lanes": LANES}
_LINE = 4  # of the table: where an array begins, and up to three dimensions
_thread = threading.local()
_INTERPRETED = vars(config)["DISABLE_JIT"]


class Layout:
    """Where the arrays of a `Block` lie. The shared ones are given, and the lanes' are scratch."""

    def __init__(self, shared: dict[str, np.ndarray], sizes: dict[str, int]) -> None:
        self._shared: dict[str, np.ndarray] = {}
        self._table, self._length = np.zeros((len(FIELDS), _LINE), np.int64), 0
        for line, (name, (kind, _)) in zip(self._table, FIELDS.items(), strict=True):
            shape, start = shape_of(name, sizes), self._length
            if kind == "Lanes":
                # `model` takes no room of its own. It spans the arrays that follow it.
                self._length += 0 if name == "model" else math.prod(shape)
            else:
                array = np.ascontiguousarray(shared[name], _DTYPES[kind].name).reshape(shape)
                self._shared[name], start = array, array.ctypes.data
            line[: 1 + len(shape)] = start, *shape

    def __reduce__(self) -> Any:
        raise TypeError("a Layout holds addresses, so it cannot be copied")

    def arguments(self) -> tuple[Any, np.ndarray]:
        """For `opened`. All layouts share their thread's scratch memory, which stays in cache."""
        scratch: Any = getattr(_thread, "scratch", ())
        if len(scratch) < self._length:
            raw = np.zeros((self._length + 1) * WIDTH)
            skip = -raw.ctypes.data // 8 % WIDTH
            scratch = _thread.scratch = raw[skip : skip - WIDTH].reshape(-1, WIDTH)
        return self if _INTERPRETED else self._table, scratch


def opened(layout: Any, scratch: np.ndarray) -> Block:
    """The block that `Layout.arguments` describe."""
    arrays = dict(layout._shared)
    for (name, (kind, axes)), (start, *shape) in zip(FIELDS.items(), layout._table, strict=True):
        if kind == "Lanes":
            lanes = scratch[start : start + math.prod(shape[: len(axes)])]
            arrays[name] = lanes.reshape(*shape[: len(axes)], WIDTH).view(Interpreted)
    block: Any = SimpleNamespace(**arrays)
    return block


class _BlockType(types.Type):
    pass


_BLOCK = _BlockType("block")
register_model(_BlockType)(
    lambda manager, kind: models.StructModel(
        manager, kind, [("table", types.CPointer(types.int64)), ("scratch", types.CPointer(LANES))]
    )
)


def _type_of(name: str) -> View:
    kind, axes = FIELDS[name]
    return View(_DTYPES[kind], len(axes))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _BlockType

    def generic_resolve(self, block: Any, name: str) -> Any:  # type: ignore[override]
        return _type_of(name) if name in FIELDS else None


def _open(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table, scratch = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args, values, strict=True)
    )
    pointers = table, builder.bitcast(scratch, LANES.llvm.as_pointer())
    return cgutils.make_anonymous_struct(builder, pointers)


declare(opened, [types.Array, types.Array], _BLOCK, _open)


@lower_getattr_generic(_BlockType)
def _look_up(context: Any, builder: Any, _: Any, block: Any, name: str) -> Any:
    view, first = _type_of(name), _LINE * list(FIELDS).index(name)
    table, scratch = builder.extract_value(block, 0), builder.extract_value(block, 1)
    line = [builder.load(builder.gep(table, [INDEX(first + i)])) for i in range(1 + view.ndim)]
    for entry in line:
        entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    if view.dtype == LANES:
        return make_view(builder, builder.gep(scratch, line[:1]), line[1:])
    pointer = context.get_data_type(view.dtype).as_pointer()
    return make_view(builder, builder.inttoptr(line[0], pointer), line[1:])
