"""The arrays in MATLAB's and NumPy's files."""

import io
import struct
import zipfile
import zlib
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from experiments.scenario.text import MAX_FILE_BYTES, check_file_size, read_bytes
from smpc import InputError
from smpc.arguments import checks, limits
from smpc.linalg import Array

_COMPRESSED = 15  # the type of a zlib element in a MAT-file


def read_binary(path: Path, kind: str, name: str) -> Array:
    """The array in a .npy file, or the one called `name` in a .mat or .npz file."""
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


def flattened(table: Array) -> Array:
    """MATLAB and tables have only matrices, so 1×1 is a number, and one row is a flat list."""
    return table.reshape(()) if table.size == 1 else table[0] if len(table) == 1 else table


def _choose(path: Path, names: list[str], name: str) -> str:
    if name not in names:
        cause = f"has no `{name}`, only {', '.join(names) or 'nothing'}"
        raise InputError(str(path), f'{cause}. Name one as "{path.name}:NAME"')
    return name


def _npz(path: Path, data: bytes, name: str) -> np.ndarray:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        member = members[_choose(path, list(members), name)]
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
    loaded = matlab.loadmat(io.BytesIO(data))
    variables = {key: value for key, value in loaded.items() if not key.startswith("__")}
    # A struct's fields are named as in MATLAB, `sys.A`.
    for outer, value in list(variables.items()):
        if isinstance(value, matlab.MatlabOpaque):
            del variables[outer]
        elif value.dtype.names and value.size == 1:
            variables |= {f"{outer}.{inner}": value[inner].item() for inner in value.dtype.names}
    if name not in variables and "__function_workspace__" in loaded:
        cause = "holds a MATLAB object; save plain matrices, as from [A, B] = ssdata(sys)"
        raise InputError(str(path), cause)
    return _matlab_array(path, variables[_choose(path, list(variables), name)])


def _matlab_array(path: Path, value: Any) -> Array:
    """MATLAB keeps one matrix per step as pages, A(:, :, k), or as cells, A{k}."""
    if value.dtype == object:
        limits.check_entries(str(path), sum(prod(cell.shape) for cell in value.flat))
        cells = [_matlab_numbers(path, cell) for cell in value.ravel(order="F")]  # A{k} counts down
        return checks.numbers(str(path), cells, infinite=True)
    array = _matlab_numbers(path, value)
    return np.moveaxis(array, -1, 0) if array.ndim > 2 else flattened(array)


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
