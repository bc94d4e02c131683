"""Constants that are drawn once for each trial, and their laws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from smpc.arguments import checks, limits, named
from smpc.errors import InputError
from smpc.linalg import Array

LAW = ("mean", "std", "lower", "upper", "samples")
SLOPES = ("A", "B", "c")
_FORMS = "give mean and std, or lower and upper, or samples"


@dataclass(frozen=True, eq=False)
class Parameter:
    """One uncertain constant.

    Attributes
    ----------
    law : dict
        The keys that state it.
    mean, std : float
        Those of its draws. Truncation moves them from the stated ones.
    slopes : (N, n, n + m + 1) or None
        What a linear model's [A B c] gains for each unit above `centre`.
    rates : (N, n, n + m + 1) or None
        The continuous [A B c] that the slopes add to, if the model was sampled.
    """

    law: Mapping[str, Any]
    mean: float
    std: float
    centre: float
    slopes: Array | None = None
    rates: Array | None = None

    def draw(self, normal: Array) -> Array:
        """Its values, which rise with the standard `normal` numbers that they come from."""
        law = self.law
        if "samples" in law:
            data = np.sort(law["samples"])
            return data[(ndtr(normal) * len(data)).astype(int).clip(None, len(data) - 1)]
        if "std" not in law:
            return law["lower"] + (law["upper"] - law["lower"]) * ndtr(normal)
        if law.keys() & {"lower", "upper"} and law["std"]:
            low, high = _ends(law)
            side = -1 if low + high > 0 else 1  # The lower tail has the digits.
            a, b = sorted((side * low, side * high))
            normal = side * ndtri(ndtr(a) + (ndtr(b) - ndtr(a)) * ndtr(side * normal)).clip(a, b)
        return law["mean"] + law["std"] * normal


def checked_parameters(
    given: Any, names: tuple[str, ...] | None = None, shape: tuple[int, int, int] = (0, 0, 0)
) -> dict[str, Parameter]:
    """A table of parameters. A linear model gives its state `names` and B's `shape`, for slopes."""
    if not isinstance(given, Mapping):
        cause = 'must be a table by name, such as {"mass": {"mean": 2, "std": 0.1}}'
        raise InputError("parameters", f"{cause}; got {checks.abridged(given)}")
    limits.check_dimension("parameters", len(given))
    found = {}
    for name, entry in given.items():
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError("parameters", f"has the name {name!r}; each must be plain text")
        at = f"parameters.{name}"
        if not isinstance(entry, Parameter):
            parts = named.parts(at, entry, LAW + SLOPES)
            slopes = {key: parts.pop(key) for key in SLOPES if key in parts}
            if slopes and names is None:
                cause = "is for a linear model; a function takes the parameter in its argument p"
                raise InputError(f"{at}.{min(slopes)}", cause)
            entry = _with_law(at, parts)
            if slopes and names:
                entry = replace(entry, slopes=_slopes(at, slopes, names, *shape))
        if names and entry.slopes is None:
            raise InputError(at, "changes nothing: in a linear model it needs a slope A, B or c")
        found[name] = _over(entry, at, shape[0]) if names else entry
    return found


def with_laws(
    own: Mapping[str, Parameter], given: Mapping[str, Any], centred: bool
) -> dict[str, Any]:
    """The `given` parameters. One with a law alone keeps the slopes of its namesake in `own`.

    If they are `centred`, it also keeps the value that those count from.
    """
    merged = dict(given)
    for name, entry in given.items():
        if name in own and own[name].slopes is not None and not entry.keys() & set(SLOPES):
            new, old = checked_parameters({name: entry})[name], own[name]
            centre = old.centre if centred else new.mean
            merged[name] = replace(new, slopes=old.slopes, rates=old.rates, centre=centre)
    return merged


def _with_law(at: str, law: dict[str, Any]) -> Parameter:
    if "samples" in law:
        if len(law) > 1:
            raise InputError(at, f"has both samples and {min(law)}; {_FORMS}")
        data = checks.numbers(f"{at}.samples", law["samples"])
        if not data.size or data.size != max(data.shape, default=1):
            raise InputError(
                f"{at}.samples", f"must be a list of numbers, got {checks.describe(data)}"
            )
        mean = float(data.mean())
        return Parameter({"samples": data.ravel()}, mean, float(data.std()), mean)
    law = {key: float(checks.vector(f"{at}.{key}", value, 1)[0]) for key, value in law.items()}
    needed = ("mean", "std") if law.keys() & {"mean", "std"} else ("lower", "upper")
    if lacking := [key for key in needed if key not in law]:
        raise InputError(
            f"{at}.{lacking[0]}" if law else at,
            f"{'is missing' if law else 'has no law'}: {_FORMS}",
        )
    lower, upper = law.get("lower", -np.inf), law.get("upper", np.inf)
    if lower >= upper:
        raise InputError(f"{at}.lower", f"is {lower:g}, so no value lies below the upper {upper:g}")
    if "std" not in law:
        return Parameter(law, (lower + upper) / 2, (upper - lower) / 12**0.5, (lower + upper) / 2)
    mean, std = law["mean"], checks.positive(f"{at}.std", law["std"], zero=True)
    if not lower - 6 * std <= mean <= upper + 6 * std:
        raise InputError(
            at, f"is empty: {lower:g} to {upper:g} is too far from the mean of {mean:g}"
        )
    if std and law.keys() & {"lower", "upper"}:
        # Quadrature keeps its digits in a narrow interval, and the closed form does not.
        (low, high), (nodes, weights) = (
            np.clip(_ends(law), -12, 12),
            np.polynomial.legendre.leggauss(96),
        )
        z = (low + high) / 2 + (high - low) / 2 * nodes
        shift = np.average(z, weights=(weights := weights * np.exp(-(z**2) / 2)))
        mean, std = mean + std * shift, std * np.sqrt(np.average((z - shift) ** 2, weights=weights))
    return Parameter(law, float(mean), float(std), float(mean))


def _ends(law: Mapping[str, Any]) -> tuple[float, float]:
    """Where a normal law is cut, in its own σ."""
    low, high = law.get("lower", -np.inf), law.get("upper", np.inf)
    return (low - law["mean"]) / law["std"], (high - law["mean"]) / law["std"]


def _slopes(
    at: str, given: dict[str, Any], names: tuple[str, ...], N: int, n: int, m: int
) -> Array:
    slopes = np.zeros((N, n, n + m + 1))
    for key, width, part in (("A", n, slice(n)), ("B", m, slice(n, -1))):
        if key in given:
            flat: Any = np.atleast_2d if key == "A" or n == 1 else checks.column
            matrices = checks.matrices(f"{at}.{key}", given[key], N, flat)
            checks.require_shape(f"{at}.{key}", matrices, n, width)
            slopes[..., part] = matrices
    if "c" in given:
        slopes[..., -1] = checks.vectors(f"{at}.c", named.table(f"{at}.c", given["c"], names), n, N)
    return slopes


def _over(entry: Parameter, at: str, horizon: int) -> Parameter:
    """With its arrays for that `horizon`, which may be another if they are constant."""
    arrays: dict[str, Any] = {"slopes": entry.slopes, "rates": entry.rates}
    for key, steps in arrays.items():
        if steps is not None and len(steps) != horizon:
            arrays[key] = np.repeat(np.array([checks.constant(at, steps)]), horizon, axis=0)
    return replace(entry, **arrays)
