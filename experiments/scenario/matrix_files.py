"""Arrays in the .mat, .npz, .npy and CSV files that a scenario names. None of them can run code."""

import io
import re
import struct
import zipfile
import zlib
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.scenario.csv_tables import read_table
from experiments.scenario.text import MAX_FILE_BYTES, check_file_size, read_bytes
from smpc import InputError, checks, limits
from smpc.linalg import Array

_REFERENCE = re.compile(r"(?P<file>.+\.(?P<kind>mat|npz|npy|csv|tsv|txt))(:(?P<name>.+))?", re.I)
_COMPRESSED = 15  # the type of a zlib element in a MAT-file


class Files(NamedTuple):
    """Where a scenario's files are, and its state and input names, which may head their columns."""

    folder: Path
    signals: list[list[str]]


def read_array(field: str, given: Any, files: Files | None) -> Array:
    """The array for `field`, named as "FILE", "FILE:NAME" or {file = "FILE", shape = [...]}."""
    spec = given if isinstance(given, dict) else {"file": given}
    file = spec.get("file")
    match = isinstance(file, str) and file.isprintable() and _REFERENCE.fullmatch(file)
    if not match or spec.keys() - {"file", "shape"}:
        forms = (
            'numbers, the name of a .mat, .npz, .npy or .csv file, or {file = "...", shape = [...]}'
        )
        raise InputError(field, f"must be {forms}; got {checks.abridged(given)}")
    if files is None:
        raise InputError(field, f"names {file}, but only a scenario file can name other files")
    path = files.folder / match["file"].replace("\\", "/")
    kind, name = match["kind"].lower(), match["name"]
    if name and kind not in ("mat", "npz"):
        raise InputError(field, f"{path} holds one array, so remove `:{name}`")
    try:
        if kind in ("csv", "tsv", "txt"):
            array = _flattened(read_table(path, files.signals))
        else:
            array = _read_binary(path, kind, name or field.rpartition(".")[2])
    except InputError as error:
        raise InputError(field, str(error)) from None
    return _reshaped(field, array, spec["shape"]) if "shape" in spec else array


def _read_binary(path: Path, kind: str, name: str) -> Array:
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


def _flattened(table: Array) -> Array:
    """These formats have only matrices, so 1×1 is a number, and one row is a flat list."""
    return table.reshape(()) if table.size == 1 else table[0] if len(table) == 1 else table


def _reshaped(field: str, array: Array, shape: Any) -> Array:
    if not isinstance(shape, list) or not 1 <= len(shape) <= 3:
        raise InputError(f"{field}.shape", "must be a list of one to three sizes")
    sizes = [checks.whole_number(f"{field}.shape", size, 1) for size in shape]
    if prod(sizes) != array.size:
        cause = f"needs {prod(sizes)} numbers, but the file has {checks.describe(array)}"
        raise InputError(f"{field}.shape", cause)
    if array.ndim > 1 and len(array) not in (array.size, *np.cumprod(sizes)):
        cause = f"does not match the rows of the file, which has {checks.describe(array)}"
        raise InputError(f"{field}.shape", cause)
    return array.reshape(sizes)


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
        return checks.numbers(str(path), [checks.numbers(str(path), cell) for cell in value.flat])
    array = checks.numbers(str(path), value, infinite=True)
    return np.moveaxis(array, -1, 0) if array.ndim > 2 else _flattened(array)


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
