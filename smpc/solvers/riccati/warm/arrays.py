"""Arrays for kernels: without negative indices, slices or checks.

They compile, and run, faster than Numba's own. As in `lanes.py`, each function has its meaning in
NumPy too, where indices are checked.
"""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import make_attribute_wrapper, models, register_model

from smpc.solvers.riccati.warm.jit import F, declare
from smpc.solvers.riccati.warm.lanes import INDEX, LANES, WIDTH, Lanes, native


class View(types.Type):
    """Numba's type of such an array, whose value is a pointer, a shape and strides."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(f"view({dtype}, {ndim})")
        self.dtype, self.ndim = dtype, ndim


@register_model(View)
class _Model(models.StructModel):
    def __init__(self, manager: Any, view: View) -> None:
        sizes, data = types.UniTuple(types.int64, view.ndim), types.CPointer(view.dtype)
        super().__init__(manager, view, [("data", data), ("shape", sizes), ("strides", sizes)])


make_attribute_wrapper(View, "shape", "shape")


class Interpreted(np.ndarray):
    """An array of lanes without Numba. As there, reading an entry copies it."""

    shape: Any = property(lambda self: np.asarray(self).shape[:-1])

    def __getitem__(self, index: Any) -> Any:
        entry = super().__getitem__(index)
        return np.array(entry) if entry.ndim == 1 else entry

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value


def make_view(builder: Any, data: Any, shape: Any, strides: Any = None) -> Any:
    """The value of a `View`, which is contiguous by default."""
    strides = strides or [*accumulate(shape[:0:-1], builder.mul, initial=INDEX(1))][::-1]
    sizes = [cgutils.pack_array(builder, values) for values in (shape, strides)]
    return cgutils.make_anonymous_struct(builder, [data, *sizes])


def _field(builder: Any, view: Any, field: int, first: int = 0) -> list[Any]:
    """The shape (1) or the strides (2), from axis `first` on."""
    axes = range(first, len(view.type.elements[field]))
    return [builder.extract_value(view, [field, axis]) for axis in axes]


def _locate(builder: Any, view: Any, indices: Any) -> Any:
    offsets = map(builder.mul, indices, _field(builder, view, 2))
    return builder.gep(
        builder.extract_value(view, 0), [reduce(builder.add, offsets)], inbounds=True
    )


def _indices(builder: Any, index: Any) -> list[Any]:
    return [index] if index.type == INDEX else cgutils.unpack_tuple(builder, index)


def _type_get(view: Any, index: Any) -> Any:
    if not isinstance(view, View):
        return None
    count = len(index) if isinstance(index, types.BaseTuple) else 1
    entry = view.dtype if count == view.ndim else View(view.dtype, view.ndim - count)
    return entry(view, types.UniTuple(types.int64, count) if count > 1 else types.int64)


def _type_set(view: Any, index: Any, _: Any) -> Any:
    read = _type_get(view, index)
    return read and types.none(*read.args, view.dtype)


def _get(context: Any, builder: Any, _: Any, values: Any) -> Any:
    view, indices = values[0], _indices(builder, values[1])
    shape, strides = (_field(builder, view, field, len(indices)) for field in (1, 2))
    address = _locate(builder, view, indices)
    return make_view(builder, address, shape, strides) if shape else builder.load(address)


def _set(context: Any, builder: Any, _: Any, values: Any) -> Any:
    view, index, value = values
    builder.store(value, _locate(builder, view, _indices(builder, index)))
    return context.get_dummy_value()


declare(operator.getitem, [View, types.Any], _type_get, _get)
declare(operator.setitem, [View, types.Any, types.Any], _type_set, _set)
declare(
    len,
    [View],
    lambda view: types.int64(view) if isinstance(view, View) else None,
    lambda context, builder, _, values: builder.extract_value(values[0], [1, 0]),
)


def _matrix(emit: Callable[..., Any]) -> Callable[[F], F]:
    """Compile a function from an array and some integers to a matrix, as `emit` with a builder."""

    def register(function: F) -> F:
        declare(
            function,
            [View, types.VarArg(types.int64)],
            lambda view, *sizes: View(view.dtype, 2)(view, *sizes),
            lambda context, builder, _, values: make_view(builder, *emit(builder, *values)),
        )
        return function

    return register


@_matrix(lambda b, view, *shape: (b.extract_value(view, 0), shape))
def as_matrix(buffer: Lanes, rows: int, columns: int) -> Lanes:
    """The start of a vector as a matrix, so that only the part in use is ever touched."""
    return buffer[: rows * columns].reshape(rows, columns, WIDTH)


@_matrix(lambda b, view, *at: (_locate(b, view, at[:2]), at[2:], _field(b, view, 2)))
def part(X: Lanes, top: int, left: int, rows: int, columns: int) -> Lanes:
    if top + rows > X.shape[0] or left + columns > X.shape[1]:
        raise IndexError("the part does not lie inside its matrix")
    return X[top : top + rows, left : left + columns]


@_matrix(lambda b, view: (b.extract_value(view, 0), *(_field(b, view, i)[::-1] for i in (1, 2))))
def transposed(X: Lanes) -> Lanes:
    return X.swapaxes(0, 1)


def _address(builder: Any, data: Any, index: Any, lane: Any) -> Any:
    """Of entry `index` of a flattened array, in `lane` if the array has lanes."""
    entry = builder.gep(data, [index])
    if entry.type.pointee != LANES.llvm:
        return entry
    return builder.gep(builder.bitcast(entry, ir.DoubleType().as_pointer()), [lane])


def _addresses(builder: Any, view: Any, indices: Any) -> list[tuple[Any, Any]]:
    """Each lane's number, and the address of its own entry."""
    data, whole = (
        builder.extract_value(view, 0),
        builder.fptosi(indices, ir.VectorType(INDEX, WIDTH)),
    )
    lanes = map(INDEX, range(WIDTH))
    return [(i, _address(builder, data, builder.extract_element(whole, i), i)) for i in lanes]


def _gather(builder: Any, view: Any, indices: Any) -> Any:
    values = LANES.llvm(None)
    for lane, address in _addresses(builder, view, indices):
        values = builder.insert_element(values, builder.load(address), lane)
    return values


def _scatter(builder: Any, view: Any, indices: Any, values: Any) -> None:
    for lane, address in _addresses(builder, view, indices):
        builder.store(builder.extract_element(values, lane), address)


@native(LANES, [View, LANES], _gather)
def gather(array: Lanes, indices: Lanes) -> Lanes:
    """Each lane's own entry of the flattened, contiguous `array`, which need not have lanes."""
    if isinstance(array, Interpreted):
        return np.asarray(array).reshape(-1, WIDTH)[indices.astype(int), np.arange(WIDTH)]
    return array.ravel()[indices.astype(int)]


@native(types.none, [View, LANES, LANES], _scatter)
def scatter(vector: Lanes, indices: Lanes, values: Lanes) -> None:
    vector[indices.astype(int), np.arange(WIDTH)] = values


def load(array: Lanes, lane: int, batch: np.ndarray, trial: int) -> None:
    """Copy one trial's part of `batch`, a contiguous NumPy array, into one lane of `array`."""
    array[..., lane] = batch[trial]


def store(array: Lanes, lane: int, batch: np.ndarray, trial: int) -> None:
    """The reverse of `load`."""
    batch[trial : trial + 1] = np.asarray(array)[..., lane]


def _declare_copy(function: Any) -> None:
    def typer(view: Any, lane: Any, batch: Any, trial: Any) -> Any:
        fits = batch.layout == "C" and batch.dtype == types.float64
        return types.none(view, lane, batch, trial) if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view, lane, batch, trial = values
        field = context.data_model_manager[signature.args[2]].get_field_position
        data, size = builder.extract_value(view, 0), reduce(builder.mul, _field(builder, view, 1))
        first, items = builder.mul(trial, size), builder.extract_value(batch, field("nitems"))
        trials = builder.extract_value(batch, [field("shape"), 0])
        misfit = builder.icmp_signed("!=", builder.mul(trials, size), items)
        with cgutils.if_unlikely(
            builder, builder.or_(misfit, builder.icmp_signed(">=", trial, trials))
        ):
            context.call_conv.return_user_exc(builder, ValueError, ("an array has the wrong size",))
        own = builder.gep(builder.extract_value(batch, field("data")), [first])
        with cgutils.for_range(builder, size) as loop:
            ends = _address(builder, data, loop.index, lane), builder.gep(own, [loop.index])
            target, source = ends if function is load else reversed(ends)
            builder.store(builder.load(source), target)
        return context.get_dummy_value()

    declare(function, [View, types.int64, types.Array, types.int64], typer, lower)


_declare_copy(load)
_declare_copy(store)
