"""Arrays for kernels: contiguous, and without negative indices, slices or checks.

They compile, and run, faster than Numba's own. As in `lanes.py`, each function has its meaning in
NumPy too, where indices are checked.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import make_attribute_wrapper, models, register_model

from smpc.solvers.riccati.warm.jit import declare
from smpc.solvers.riccati.warm.lanes import INDEX, LANES, WIDTH, Lanes, native


class View(types.Type):
    """Numba's type of such an array, whose value is a pointer and a shape."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(f"view({dtype}, {ndim})")
        self.dtype, self.ndim = dtype, ndim


@register_model(View)
class _Model(models.StructModel):
    def __init__(self, manager: Any, view: View) -> None:
        shape = types.UniTuple(types.int64, view.ndim)
        super().__init__(manager, view, [("data", types.CPointer(view.dtype)), ("shape", shape)])


make_attribute_wrapper(View, "shape", "shape")


class Interpreted(np.ndarray):
    """An array of lanes without Numba. As there, reading an entry copies it."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return np.array(part) if part.ndim == 1 else part

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value

    shape: Any = property(lambda self: np.asarray(self).shape[:-1])


def make_view(builder: Any, data: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, shape)])


def _parts(builder: Any, view: Any) -> tuple[Any, list[Any]]:
    ndim = len(view.type.elements[1])
    return builder.extract_value(view, 0), [
        builder.extract_value(view, [1, i]) for i in range(ndim)
    ]


def _locate(builder: Any, view: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of `view[index]`, and the shape that remains."""
    data, shape = _parts(builder, view)
    offset, *others = [index] if index.type == INDEX else cgutils.unpack_tuple(builder, index)
    for axis, size in enumerate(shape[1:]):
        offset = builder.mul(offset, size)
        if axis < len(others):
            offset = builder.add(offset, others[axis])
    return builder.gep(data, [offset], inbounds=True), shape[1 + len(others) :]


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
    address, shape = _locate(builder, *values)
    return make_view(builder, address, shape) if shape else builder.load(address)


def _set(context: Any, builder: Any, _: Any, values: Any) -> Any:
    builder.store(values[2], _locate(builder, *values[:2])[0])
    return context.get_dummy_value()


declare(operator.getitem, [View, types.Any], _type_get, _get)
declare(operator.setitem, [View, types.Any, types.Any], _type_set, _set)
declare(
    len,
    [View],
    lambda view: types.int64(view) if isinstance(view, View) else None,
    lambda context, builder, _, values: builder.extract_value(values[0], [1, 0]),
)


def corner(buffer: Lanes, rows: int, columns: int) -> Lanes:
    """The start of a flat `buffer` as a matrix, so that only the part in use is ever touched."""
    return buffer[: rows * columns].reshape(rows, columns, WIDTH)


declare(
    corner,
    [View, types.int64, types.int64],
    lambda buffer, *shape: View(LANES, 2)(buffer, *shape),
    lambda context, builder, _, x: make_view(builder, _parts(builder, x[0])[0], x[1:]),
)


def _address(builder: Any, data: Any, index: Any, lane: Any) -> Any:
    """Of entry `index` of a flattened array, in `lane` if the array has lanes."""
    entry = builder.gep(data, [index])
    if entry.type.pointee != LANES.llvm:
        return entry
    return builder.gep(builder.bitcast(entry, ir.DoubleType().as_pointer()), [lane])


def _addresses(builder: Any, view: Any, indices: Any) -> list[tuple[Any, Any]]:
    """Each lane's number, and the address of its own entry."""
    data, whole = _parts(builder, view)[0], builder.fptosi(indices, ir.VectorType(INDEX, WIDTH))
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
    """Each lane's own entry of the flattened `array`, which need not have lanes."""
    if isinstance(array, Interpreted):
        return np.asarray(array)[indices.astype(int), np.arange(WIDTH)]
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
        data, (size, *others) = _parts(builder, view)
        for other in others:
            size = builder.mul(size, other)
        first, items = builder.mul(trial, size), builder.extract_value(batch, field("nitems"))
        trials = builder.extract_value(batch, [field("shape"), 0])
        misfit = builder.icmp_signed("!=", builder.mul(trials, size), items)
        with cgutils.if_unlikely(
            builder, builder.or_(misfit, builder.icmp_signed(">=", trial, trials))
        ):
            context.call_conv.return_user_exc(builder, ValueError, ("an array has the wrong size",))
        part = builder.gep(builder.extract_value(batch, field("data")), [first])
        with cgutils.for_range(builder, size) as loop:
            ends = _address(builder, data, loop.index, lane), builder.gep(part, [loop.index])
            target, source = ends if function is load else reversed(ends)
            builder.store(builder.load(source), target)
        return context.get_dummy_value()

    declare(function, [View, types.int64, types.Array, types.int64], typer, lower)


_declare_copy(load)
_declare_copy(store)
