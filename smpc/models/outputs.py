"""The outputs of a model: the signals that constraints and costs may refer to."""

from typing import Any, NamedTuple

import numpy as np

from smpc.arguments import checks, named
from smpc.linalg import Array


class Outputs(NamedTuple):
    """y = C_k x + D_k u, with the input that is acting.

    Attributes
    ----------
    C : (N+1, q, n), or (N, q, n) with `D`
    D : (N, q, m) or None
    names : tuple of str
    """

    C: Array
    D: Array | None
    names: tuple[str, ...]


def checked_outputs(given: Any, N: int, n: int, m: int) -> Outputs:
    parts = named.parts("outputs", given, Outputs._fields, required="C")
    C = checks.matrices("outputs.C", parts["C"], N + ("D" not in parts), np.atleast_2d)
    checks.require_shape("outputs.C", C, None, n)
    q, D = C.shape[1], None
    if "D" in parts:

        def shape(flat: Array) -> Array:
            if flat.ndim == 0 and flat == 0:
                return np.zeros((q, m))
            return checks.column(flat) if m == 1 else np.atleast_2d(flat)

        D = checks.matrices("outputs.D", parts["D"], N, shape)
        checks.require_shape("outputs.D", D, q, m)
    return Outputs(C, D, checks.names("outputs.names", parts.get("names"), q, "y"))
