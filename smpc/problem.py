"""The chance-constrained covariance-steering problem."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc import checks, limits
from smpc.checks import PerStep
from smpc.constraints import ChanceConstraint
from smpc.errors import InputError
from smpc.halfspaces import HalfSpaces, decompose
from smpc.linalg import Array, apply
from smpc.model import Model
from smpc.units import Units, typical_units


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Minimise E[Σ_{k<N} (x−r_k)ᵀQ_k(x−r_k) + uᵀR_k u + (x_N−r_N)ᵀQN(x_N−r_N)].

    A scalar or a flat list stands for a diagonal weight or covariance. `Q`, `R` and `reference`
    may also be a list of one per step, or a function of k.

    Parameters
    ----------
    model : Model
    initial_mean : (n,)
    initial_cov : (n, n)
        Zero for a known initial state.
    Q, QN : (n, n)
        Positive semidefinite.
    R : (m, m)
        Positive definite.
    reference : (n,) or (N+1, n), optional
    terminal_mean : (n,), optional
        Requires E x_N to equal it.
    terminal_cov : (n, n), optional
        Requires Cov x_N ⪯ it.
    constraints : list of ChanceConstraint
    name : str

    Attributes
    ----------
    halfspaces : HalfSpaces
        The constraints, one per row and step. Plans and studies list risks in this order.
    """

    model: Model
    initial_mean: Array
    initial_cov: Array
    Q: Array
    R: Array
    QN: Array
    reference: Array
    terminal_mean: Array | None
    terminal_cov: Array | None
    constraints: tuple[ChanceConstraint, ...]
    name: str
    halfspaces: HalfSpaces = field(init=False)
    _units: Units = field(init=False)

    def __init__(
        self,
        model: Model,
        *,
        initial_mean: ArrayLike,
        initial_cov: ArrayLike = 0.0,
        Q: PerStep = 0.0,
        R: PerStep,
        QN: ArrayLike = 0.0,
        reference: PerStep | None = None,
        terminal_mean: ArrayLike | None = None,
        terminal_cov: ArrayLike | None = None,
        constraints: Sequence[ChanceConstraint] = (),
        name: str = "problem",
    ) -> None:
        if not isinstance(model, Model):
            raise InputError("model", f"must be a Model, got {type(model).__name__}")
        if not isinstance(name, str):
            raise InputError("name", f"must be a string, got {name!r}")
        n, N = model.n_states, model.horizon
        if terminal_mean is not None:
            terminal_mean = checks.vector("terminal_mean", terminal_mean, n)
        if terminal_cov is not None:
            terminal_cov = checks.symmetric("terminal_cov", terminal_cov, n)[0]
        reference = np.zeros(n) if reference is None else reference
        vars(self).update(
            model=model,
            initial_mean=checks.vector("initial_mean", initial_mean, n),
            initial_cov=checks.symmetric("initial_cov", initial_cov, n)[0],
            Q=checks.symmetric("Q", Q, n, N),
            R=checks.symmetric("R", R, model.n_inputs, N, definite=True),
            QN=checks.symmetric("QN", QN, n)[0],
            reference=checks.vectors("reference", reference, n, N + 1),
            terminal_mean=terminal_mean,
            terminal_cov=terminal_cov,
            constraints=_checked(constraints, model),
            name=name,
        )
        units = typical_units(model, self.R, self._sizes())
        halfspaces = decompose(self.constraints, model, self.initial_cov, units)
        vars(self).update(_units=units, halfspaces=halfspaces)

    @property
    def horizon(self) -> int:
        return self.model.horizon

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed, such as `problem.replace(constraints=[])`."""
        return dataclasses.replace(self, **changes)

    def cost(self, states: Array, inputs: Array) -> Array:
        """The cost, `(...)`, along `states (..., N+1, n)` and `inputs (..., N, m)`."""
        errors = states - self.reference
        weights = np.concatenate([self.Q, self.QN[None]])
        state_cost = (errors * apply(weights, errors)).sum(axis=-1).sum(axis=-1)
        return state_cost + (inputs * apply(self.R, inputs)).sum(axis=-1).sum(axis=-1)

    def _sizes(self) -> list[Array]:
        means = [self.initial_mean, self.terminal_mean, np.abs(self.reference).max(axis=0)]
        covariances = [self.initial_cov, self.terminal_cov]
        spreads = [np.sqrt(np.abs(np.diag(cov))) for cov in covariances if cov is not None]
        return [mean for mean in means if mean is not None] + spreads

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, {self.model!r}, {len(self.halfspaces)} half-spaces)"


def _checked(constraints: Sequence[ChanceConstraint], model: Model) -> tuple[ChanceConstraint, ...]:
    if not isinstance(constraints, list | tuple) or not all(
        isinstance(constraint, ChanceConstraint) for constraint in constraints
    ):
        raise InputError("constraints", "must be a list of ChanceConstraint")
    count = sum(
        entry.a.shape[-2] * len(entry.steps or range(model.horizon + (entry.on == "state")))
        for entry in constraints
    )
    limits.check_constraints(len(constraints), count, model.n_states + model.n_inputs)
    names = [constraint.name for constraint in constraints]
    for name in names:
        if names.count(name) > 1:
            raise InputError("constraints", f"two are named {name!r}; give each its own name")
    return tuple(constraints)
