"""A disturbance of the model: a known forecast, and an unknown part that has memory."""

from typing import Any, NamedTuple

import numpy as np

from smpc.arguments import checks, named
from smpc.errors import InputError
from smpc.linalg import Array, Indices, apply, root

FEWEST_ROWS = 10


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
    bias : (e,) or None
        The part of `mean` that was fitted to a record. Forecasts leave it out, as records have it.
    """

    E: Array
    mean: Array
    cov: Array
    decay: Array
    W: Array
    names: tuple[str, ...]
    bias: Array | None = None

    @property
    def recorded(self) -> Array:
        return 0 * self.decay if self.bias is None else self.bias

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
    parts = named.parts("disturbance", given, (*Disturbance._fields, "fit"), required="E")
    E = checks.matrices(at + "E", parts["E"], N, np.atleast_2d if n == 1 else checks.column)
    checks.require_shape(at + "E", E, n, None)
    size = E.shape[2]
    names = checks.names(at + "names", parts.get("names"), size, "d")
    if "fit" in parts:
        if stated := parts.keys() & {"cov", "W", "decay", "bias"}:
            raise InputError(at + min(stated), "is set by `fit`; give one of the two")
        parts |= fitted(checked_record(at + "fit", parts["fit"], names))
    bias = named.vector(at + "bias", parts["bias"], names) if "bias" in parts else None
    decay = named.vector(at + "decay", parts.get("decay", 1), names, missing=1)
    if (np.abs(decay) > 1).any():
        cause = f"is the share that remains after a step, from -1 to 1; got {max(decay, key=abs):g}"
        raise InputError(at + "decay", cause)
    cov, W = (checks.symmetric(at + key, parts.get(key, 0), size)[0] for key in ("cov", "W"))
    mean = named.series(at + "mean", parts.get("mean", 0), names, N)
    return Disturbance(
        E, mean + parts["bias"] if "fit" in parts else mean, cov, decay, W, names, bias
    )


def checked_record(field: str, given: Any, names: tuple[str, ...]) -> Array:
    """A table `(rows, e)` of a disturbance over time."""
    record = checks.numbers(field, named.table(field, given, names))
    record = record[:, None] if record.ndim == 1 == len(names) else record
    if record.shape[1:] != (len(names),):
        cause = f"must have a row for each step, and a column for each of {', '.join(names)}"
        raise InputError(field, f"{cause}; got {checks.describe(record)}")
    return record


def fitted(record: Array) -> dict[str, Array]:
    """The process that has the record's mean, covariance, and correlation from step to step."""
    if len(record) < FEWEST_ROWS:
        raise InputError("disturbance.fit", f"needs at least {FEWEST_ROWS} rows, got {len(record)}")
    d = (record - record.mean(axis=0)) * (np.ptp(record, axis=0) > 0)
    cov = d.T @ d / len(d)
    decay = (d[1:] * d[:-1]).mean(axis=0) / np.where(np.diag(cov) > 0, np.diag(cov), 1)
    decay = decay.clip(-1, 1)
    news = d[1:] - decay * d[:-1]
    return {"bias": record.mean(axis=0), "cov": cov, "decay": decay, "W": news.T @ news / len(news)}
