"""A disturbance of the model: a known forecast, and an unknown part that has memory."""

from typing import Any, NamedTuple

import numpy as np

from smpc.arguments import checks, named
from smpc.errors import InputError
from smpc.linalg import Array, Indices, apply, root


class Disturbance(NamedTuple):
    """Adds E_k (mean_k + d_k) to the next state, with d⁺ = decay · d + noise of covariance W.

    Attributes
    ----------
    E : (N, n, e)
    mean : (N, e)
    cov, W : (e, e)
        The covariance of d_0, and of its noise.
    decay : (e,)
    names : tuple of str
    """

    E: Array
    mean: Array
    cov: Array
    decay: Array
    W: Array
    names: tuple[str, ...]

    @property
    def unknown(self) -> Indices:
        """The entries of d that are not always zero."""
        return np.flatnonzero(np.diag(self.cov) + np.diag(self.W))

    def roots(self) -> tuple[Array, Array]:
        """Roots of `cov` and `W`, on the unknown entries."""
        block = np.ix_(self.unknown, self.unknown)
        return root(self.cov[block]), root(self.W[block])

    def draw(self, normal: Array) -> Array:
        """The paths `(trials, N, e)` of d, from standard `normal (trials, N, unknown)` noise."""
        (first, later), decay = self.roots(), self.decay[self.unknown]
        paths = np.zeros((*normal.shape[:2], len(self.names)))
        d = paths[:, 0, self.unknown] = apply(first, normal[:, 0])
        for k in range(1, normal.shape[1]):
            d = paths[:, k, self.unknown] = decay * d + apply(later, normal[:, k])
        return paths


def checked_disturbance(given: Any, N: int, n: int) -> Disturbance:
    at = "disturbance."
    parts = named.parts("disturbance", given, Disturbance._fields, required="E")
    E = checks.matrices(at + "E", parts["E"], N, np.atleast_2d if n == 1 else checks.column)
    checks.require_shape(at + "E", E, n, None)
    size = E.shape[2]
    names = checks.names(at + "names", parts.get("names"), size, "d")
    decay = named.vector(at + "decay", parts.get("decay", 1), names, missing=1)
    if (np.abs(decay) > 1).any():
        cause = f"is the share that remains after a step, from -1 to 1; got {max(decay, key=abs):g}"
        raise InputError(at + "decay", cause)
    cov, W = (checks.symmetric(at + key, parts.get(key, 0), size)[0] for key in ("cov", "W"))
    mean = named.series(at + "mean", parts.get("mean", 0), names, N)
    return Disturbance(E, mean, cov, decay, W, names)
