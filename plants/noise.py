"""Noise laws with zero mean and unit covariance, each a transform of standard normal noise.

The runner draws only normal noise. So every law meets the same draws, and importance sampling
needs no density but the normal one.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, log_ndtr, ndtr, stdtrit

from smpc import InputError
from smpc.arguments import checks
from smpc.linalg import Array, root, unit_diagonal

LAWS = ("gaussian", "laplace", "student-t", "uniform", "resampled")


class Law(Protocol):
    """Maps normal noise `(trials, d)` to its own. `str` gives its name."""

    def __call__(self, normal: Array) -> Array: ...


class Laplace:
    def __call__(self, normal: Array) -> Array:
        return -np.sign(normal) * (np.log(2) + log_ndtr(-np.abs(normal))) / np.sqrt(2)

    def __str__(self) -> str:
        return "Laplace noise"


class Uniform:
    def __call__(self, normal: Array) -> Array:
        return np.sqrt(3) * erf(normal / np.sqrt(2))

    def __str__(self) -> str:
        return "uniform noise"


@dataclass(frozen=True)
class StudentT:
    dof: float

    def __call__(self, normal: Array) -> Array:
        # The lower tail's probability keeps its digits, where the upper one rounds to 1.
        lower = stdtrit(self.dof, ndtr(-np.abs(normal)))
        return -np.sign(normal) * lower * np.sqrt(1 - 2 / self.dof)

    def __str__(self) -> str:
        return f"Student-t noise with {self.dof:g} degrees of freedom"


class Resampled:
    """Draws from data that has been centred and whitened.

    One column serves each component independently. Of several, whole rows are drawn, which
    keeps the dependence between the components.
    """

    def __init__(self, samples: ArrayLike) -> None:
        data = checks.numbers("samples", samples)
        if data.ndim > 2:
            raise InputError("samples", f"must be a table, got {checks.describe(data)}")
        data = data.reshape(-1, 1) if data.ndim < 2 or len(data) == 1 else data
        if len(data) <= data.shape[1]:
            cause = (
                f"needs one row per sample, and more rows than columns; got {checks.describe(data)}"
            )
            raise InputError("samples", cause)
        centred = data - data.mean(axis=0)
        covariance = centred.T @ centred / len(data)
        constant = not np.ptp(data, axis=0).all()
        if constant or np.linalg.eigvalsh(unit_diagonal(covariance)[0])[0] < 1e-10:
            raise InputError("samples", "a column is constant, or follows from the others")
        white = np.linalg.solve(root(covariance), centred.T).T
        self.table = white[np.argsort(white[:, 0], kind="stable")]

    def check_width(self, n_noises: int) -> None:
        if (width := self.table.shape[1]) not in (1, n_noises):
            cause = f"must have one column, or one for each of {n_noises} noises; got {width}"
            raise InputError("samples", cause)

    def __call__(self, normal: Array) -> Array:
        self.check_width(normal.shape[-1])
        count, width = self.table.shape
        rows = np.minimum(ndtr(normal) * count, count - 1).astype(int)
        return self.table[rows, 0] if width == 1 else self.table[rows[..., 0]]

    def __str__(self) -> str:
        return f"noise resampled from {len(self.table):,} samples"


def noise_law(name: str, dof: float | None, samples: ArrayLike | None) -> Law | None:
    """The law called `name`, or None for the Gaussian one."""
    checks.choice("noise", name, LAWS)
    for field, value, owner in (("dof", dof, "student-t"), ("samples", samples, "resampled")):
        if value is None and name == owner:
            raise InputError(field, f"is missing: {owner} noise needs it")
        if value is not None and name != owner:
            raise InputError(field, f"belongs to {owner} noise, but the noise is {name}")
    if samples is not None:
        return Resampled(samples)
    if dof is not None:
        if (dof := checks.positive("dof", dof)) <= 2:
            raise InputError("dof", f"must exceed 2 for the noise to have a variance, got {dof:g}")
        return StudentT(dof)
    laws: dict[str, Law] = {"laplace": Laplace(), "uniform": Uniform()}
    return laws.get(name)
