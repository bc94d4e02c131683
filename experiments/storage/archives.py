"""Named arrays as the content of a .mat, .npz or JSON file, for other programs to read."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from experiments.simulation.chunk import pack, unpack

KINDS = ("mat", "npz", "json")


def mat_bytes(record: dict[str, Any]) -> bytes:
    """A MATLAB file. A list of names is a cell array, and a list of records a struct array."""
    from scipy.io import savemat

    buffer = io.BytesIO()
    variables = {key: _for_matlab(value) for key, value in record.items()}
    savemat(buffer, variables, oned_as="column", do_compression=True)
    return buffer.getvalue()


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
