"""A price on the norm of the input, and the quadratic terms that bound it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smpc.arguments import checks, named
from smpc.errors import InputError
from smpc.linalg import Array
from smpc.models.linear import Model

Groups = tuple[tuple[str, ...], ...]


class Fuel(NamedTuple):
    """Σ price ‖u‖ over the steps and the groups of inputs."""

    price: Array  # (N, groups)
    members: Array  # (groups, m): one for each input that a group has

    def norms(self, squares: Array) -> Array:
        """Each group's, from the `squares (..., m)` of the inputs."""
        return np.sqrt((squares.clip(0)[..., None, :] * self.members).sum(axis=-1))

    def weight(self, thrusts: Array) -> Array:
        """The R in ‖u‖ price ≤ uᵀRu + t price/2, which is tight where ‖u‖ is t, the `thrusts`."""
        return (self.price / (2 * thrusts) @ self.members)[..., None] * np.eye(len(self.members.T))


def checked_fuel(model: Model, price: Any, of: Any) -> tuple[Array | None, Groups | None]:
    """`Problem`'s `fuel` for each step and group, and its `fuel_of` as groups of names."""
    if price is None:
        if of is not None:
            raise InputError("fuel_of", "has no effect without a price; give fuel")
        return None, None
    if of is not None:
        nested = isinstance(of, list | tuple) and any(isinstance(g, list | tuple) for g in of)
        of = tuple(
            named.selection("fuel_of", g, model.input_names) for g in (of if nested else [of])
        )
    labels = ["+".join(group) for group in of or [model.input_names]]
    if len(set(map(frozenset, of or ()))) < len(of or ()):
        raise InputError("fuel_of", f"must list different groups, got {checks.abridged(of)}")
    price = named.series("fuel", price, labels, model.horizon)
    if (price < 0).any():
        cause = f"must not be negative, got {price.min():g}: a plan would gain by burning more"
        raise InputError("fuel", cause)
    return price, of


def members_of(groups: Groups | None, names: Sequence[str]) -> Array:
    return np.array([[name in group for name in names] for group in groups or [names]], float)
