"""Named arrays as the content of a .mat, .npz or JSON file, for other programs to read."""

import io
import json
import struct
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.simulation.chunk import pack, unpack

KINDS = ("mat", "npz", "json")
_HEADER, _TAG = 128, struct.Struct("II")
_MATRIX, _COMPRESSED, _UTF8, _UTF16, _UTF32 = range(14, 19)


def mat_bytes(record: dict[str, Any]) -> bytes:
    """A MATLAB file. A list of names is a cell array, and a list of records a struct array."""
    from scipy.io import savemat

    buffer = io.BytesIO()
    variables = {key: _for_matlab(value) for key, value in record.items()}
    savemat(buffer, variables, oned_as="column")
    data = buffer.getbuffer()
    packed = (zlib.compress(_as_matlab_writes(*each)) for each in _elements(data[_HEADER:]))
    return b"".join([data[:_HEADER], *(_TAG.pack(_COMPRESSED, len(z)) + z for z in packed)])


def _elements(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each element of a MAT-file, or of a matrix in one."""
    while data:
        kind, size = _TAG.unpack_from(data)
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        else:
            start, end = 8, 8 + size + -size % 8
        yield kind, data[start : start + size]
        data = data[end:]


def _as_matlab_writes(kind: int, content: memoryview | bytes) -> bytes:
    """An element with one unit for each character of its text.

    SciPy writes UTF-8 and counts its characters, where Octave takes that for the count of bytes.
    """
    if kind == _MATRIX:
        content = b"".join(_as_matlab_writes(*each) for each in _elements(memoryview(content)))
    elif kind == _UTF8 and not (text := str(content, "utf-8")).isascii():
        kind, bits = (_UTF16, 16) if max(text) <= "\uffff" else (_UTF32, 32)
        content = text.encode(f"utf-{bits}-{sys.byteorder[0]}e")
    if 0 < len(content) <= 4:
        return struct.pack("I4s", len(content) << 16 | kind, bytes(content))
    return b"".join([_TAG.pack(kind, len(content)), content, bytes(-len(content) % 8)])


def _for_matlab(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        structs = np.empty(len(value), [(key, object) for key in value[0]])
        for i, record in enumerate(value):
            structs[i] = tuple(map(_for_matlab, record.values()))
        return structs
    if isinstance(value, list | tuple):
        return np.array(value, object)
    if isinstance(value, np.ndarray) and value.ndim == 3:
        # MATLAB keeps a sequence of matrices along the last axis.
        return np.moveaxis(value, 0, -1)
    if value is None:
        return np.empty((0, 0))
    # MATLAB would round whatever it combines with an integer.
    return float(value) if type(value) is int else value


def npz_bytes(record: dict[str, Any]) -> bytes:
    """A NumPy archive without pickles. A list of records is an array for each of their keys."""
    arrays: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            arrays |= {f"{key}_{field}": [row[field] for row in value] for field in value[0]}
        elif value is not None:
            arrays[key] = value
    return pack(arrays)


def holds(path: Path, keys: set[str]) -> bool:
    """Whether the file, in one of `KINDS`, can be read and has all these `keys`."""
    from scipy.io import whosmat

    try:
        if path.suffix.lower() == ".mat":
            return keys <= {name for name, *_ in whosmat(path)}
        return keys <= set(
            (unpack if path.suffix.lower() == ".npz" else json.loads)(path.read_bytes())
        )
    except Exception:  # Someone else's file may fail in any way.
        return False
