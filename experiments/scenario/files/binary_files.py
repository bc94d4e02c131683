"""The arrays in MATLAB's and NumPy's files."""

import io
import struct
import zipfile
import zlib
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from experiments.scenario.files.references import Reference
from experiments.scenario.text import MAX_FILE_BYTES, check_file_size, read_bytes
from smpc import InputError
from smpc.arguments import checks, limits
from smpc.linalg import Array

_COMPRESSED = 15  # the type of a zlib element in a MAT-file


def read_binary(path: Path, kind: str, name: str) -> Array:
    """The array in a .npy file, or the one called `name` in a .mat or .npz file.

    MATLAB's matrices keep both their axes.
    """
    data = read_bytes(path)
    try:
        if kind == "mat":
            value = _matlab(path, data, name)
        elif kind == "npz":
            value = _npz(path, data, name)
        else:
            value = _npy(path, data)
    except InputError:
        raise
    except Exception as error:  # the readers raise many types on a damaged file
        raise InputError(str(path), f"is not a readable .{kind} file: {error}") from None
    return checks.numbers(str(path), value, infinite=True)


def part_of(path: Path, array: Array, reference: Reference) -> Array:
    """The columns and the rows that `reference` chooses, resampled if it says so."""
    option, count = reference.resampling, reference.rows
    if reference.columns:
        columns = np.array(reference.columns)
        if array.ndim != 2 or columns.max() > array.shape[1]:
            cause = f"has {checks.describe(array)}, so there is no column {columns.max()}"
            raise InputError(str(path), cause)
        array = array[:, columns - 1]
    elif (option or count) and (array.ndim == 0 or (array.ndim == 2 and len(array) == 1)):
        array = array.reshape(-1, 1)  # a series may be saved as one row
    if option and array.size:
        step = option.step_in(None, dated=False)
        return option.at(option.positions(np.ones(len(array) - 1), 1, step, count), array)
    if count and count > len(array):
        raise InputError(str(path), f"has {len(array)} row(s), but `rows` is {count}")
    return array[:count] if count else array


def flattened(table: Array) -> Array:
    """MATLAB and tables have only matrices, so 1×1 is a number, and one row is a flat list."""
    return table.reshape(()) if table.size == 1 else table[0] if len(table) == 1 else table


def _absent(path: Path, names: list[str], name: str) -> InputError:
    cause = f"has no `{name}`, only {', '.join(names) or 'nothing'}"
    return InputError(str(path), f'{cause}. Name one as "{path.name}:NAME"')


def _npz(path: Path, data: bytes, name: str) -> np.ndarray:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        if (member := members.get(name)) is None:
            raise _absent(path, list(members), name)
        check_file_size(path, member.file_size)
        with archive.open(member) as stream:
            return _npy(path, stream.read(member.file_size))


def _npy(path: Path, data: bytes) -> np.ndarray:
    stream, npy = io.BytesIO(data), np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    check_file_size(path, prod(shape) * dtype.itemsize)
    if dtype.hasobject:
        raise InputError(str(path), "holds Python objects, which are never loaded; save numbers")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _matlab(path: Path, data: bytes, name: str) -> Array:
    from scipy.io import matlab

    _check_binary(path, data)
    version = matlab.matfile_version(io.BytesIO(data))[0]
    if version == 2:
        raise InputError(str(path), "is a version 7.3 file; in MATLAB, use save(..., '-v7')")
    if version == 1:
        _check_unpacked_size(path, data)
    # Only this variable is decoded, since the others may be anything.
    outer, *fields = name.split(".")
    loaded = matlab.loadmat(io.BytesIO(data), variable_names=[outer], spmatrix=False)
    value = loaded.get(outer)
    if value is None or isinstance(value, matlab.MatlabOpaque):
        names = _variables(data) if version else [v[0] for v in matlab.whosmat(io.BytesIO(data))]
        if value is not None or "__function_workspace__" in names:
            cause = f"has no matrix `{name}`, but holds a MATLAB object; save plain matrices,"
            raise InputError(str(path), f"{cause} as from [A, B] = ssdata(sys)")
        raise _absent(path, names, name)
    for field in fields:  # named as in MATLAB, `sys.A`
        held = (value.dtype.names if value.size == 1 else None) or ()
        if field not in held:
            raise _absent(path, [f"{outer}.{each}" for each in held] or [outer], name)
        outer, value = f"{outer}.{field}", value[field].item()
    return _matlab_array(path, value)


def _variables(data: bytes) -> list[str]:
    """The names in a MAT-file, with the fields of each struct that can be read."""
    from scipy.io import matlab

    names = []
    for name, alone in matlab.varmats_from_mat(io.BytesIO(data)):
        names.append(name or "__function_workspace__")
        with suppress(Exception):
            fields = matlab.loadmat(alone, spmatrix=False)[name].dtype.names or ()
            names += [f"{name}.{field}" for field in fields]
    return names


def _matlab_array(path: Path, value: Any) -> Array:
    """MATLAB keeps one matrix per step as pages, A(:, :, k), or as cells, A{k}."""
    if value.dtype == object:
        limits.check_entries(str(path), sum(prod(cell.shape) for cell in value.flat))
        cells = [_matlab_numbers(path, cell) for cell in value.ravel(order="F")]  # A{k} counts down
        return checks.numbers(str(path), cells, infinite=True)
    array = _matlab_numbers(path, value)
    return np.moveaxis(array, -1, 0) if array.ndim > 2 else array


def _matlab_numbers(path: Path, value: Any) -> Array:
    logical = value.dtype == bool  # only a sparse one: SciPy reads the others as integers
    return checks.numbers(str(path), value.astype(float) if logical else value, infinite=True)


def _check_binary(path: Path, data: bytes) -> None:
    """Octave and `save -ascii` write other formats under the same suffix."""
    if data.startswith((b"Octave-1-", b"\x89HDF", b"\x1f\x8b")) or b"# name: " in data[:500]:
        cause = "is in one of Octave's own formats; there, use save('-v7', ...)"
        raise InputError(str(path), cause)
    if data and b"\0" not in data[:128]:  # the header of each version has a zero
        cause = "is not a readable .mat file but text, as from save -ascii"
        raise InputError(str(path), f"{cause}; use save(..., '-v7'), or rename it to .txt")


def _check_unpacked_size(path: Path, data: bytes) -> None:
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    position, total = 128, 0
    while position + tag.size <= len(data):
        kind, size = tag.unpack_from(data, position)
        position += tag.size + size
        if kind == _COMPRESSED:
            element = data[position - size : position]
            size = len(zlib.decompressobj().decompress(element, MAX_FILE_BYTES + 1))
        total += size
        check_file_size(path, total)
