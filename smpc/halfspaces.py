"""The Boole decomposition: every constraint as one half-space per row and step."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from smpc import checks
from smpc.constraints import ChanceConstraint
from smpc.errors import InputError
from smpc.linalg import Array, Indices, Mask, read_only, root
from smpc.model import Model
from smpc.units import Units

# A saturated input sits on its limit up to rounding, and must not count as beyond it.
RESOLUTION = 1e-8
# Where fresh noise reaches a half-space, the resolution is also at most this much of its σ.
RESOLUTION_IN_SIGMAS = 1e-6


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """A table of half-spaces, Pr(aᵀ[x_k; u_k] > b) ≤ risk, ordered by step, states first.

    Attributes
    ----------
    name, row, step : (p,)
        The constraint that each came from, its row there, and its step.
    on_input : (p,) bool
    a : (p, n + m)
        Zero on the part that the half-space does not constrain.
    b, risk, tightening : (p,)
    resolution : (p,)
        The largest excess over `b` that is rounding rather than a violation.
    """

    name: np.ndarray
    row: Indices
    step: Indices
    on_input: Mask
    a: Array
    b: Array
    risk: Array
    tightening: np.ndarray
    resolution: Array

    def __len__(self) -> int:
        return len(self.b)

    def __getitem__(self, rows: Any) -> "HalfSpaces":
        return HalfSpaces(*(getattr(self, field.name)[rows] for field in fields(self)))

    def label(self, j: int) -> str:
        """Half-space `j` in words, such as "`cone` row 1 at step 4"."""
        several = self.row[self.name == self.name[j]].any()
        return f"`{self.name[j]}`{f' row {self.row[j]}' if several else ''} at step {self.step[j]}"

    def boole_bound(self, on: str = "state") -> float:
        """The sum of the state or the input risks, capped at 1: a bound on violating any."""
        chosen = self.on_input == (checks.choice("on", on, ("state", "input")) == "input")
        return min(1.0, float(self.risk[chosen].sum()))

    def values(self, states: Array, inputs: Array) -> Array:
        """aᵀx or aᵀu, `(..., p)`, along `states (..., N+1, n)` and `inputs (..., N, m)`."""
        n = states.shape[-1]
        values = np.empty((*states.shape[:-2], len(self)))
        for rows, path, a in (
            (~self.on_input, states, self.a[:, :n]),
            (self.on_input, inputs, self.a[:, n:]),
        ):
            values[..., rows] = np.einsum("...ji,ji->...j", path[..., self.step[rows], :], a[rows])
        return values

    def violated(self, states: Array, inputs: Array) -> Mask:
        """Which half-spaces each trajectory violates, `(..., p)`. A non-finite value does."""
        values = self.values(states, inputs)
        return ~np.isfinite(values) | (values > self.b + self.resolution)


def decompose(
    constraints: Sequence[ChanceConstraint], model: Model, initial_cov: Array, units: Units
) -> HalfSpaces:
    """Expand `constraints` over the model's horizon, and check that they fit the model."""
    tables = [_expand(constraint, model, initial_cov, units) for constraint in constraints]
    tables = tables or [_expand(_placeholder(model), model, initial_cov, units)[:0]]
    whole = HalfSpaces(
        *(np.concatenate([getattr(t, field.name) for t in tables]) for field in fields(HalfSpaces))
    )
    order = np.lexsort((whole.on_input, whole.step))
    return HalfSpaces(*(read_only(getattr(whole, f.name)[order]) for f in fields(HalfSpaces)))


def _placeholder(model: Model) -> ChanceConstraint:
    """Gives an empty table its shapes and types."""
    return ChanceConstraint("none", np.ones(model.n_states), 0, risk=0.1, steps=[0])


def _expand(entry: ChanceConstraint, model: Model, initial_cov: Array, units: Units) -> HalfSpaces:
    at = f"constraints[{entry.name!r}]."
    on_input = entry.on == "input"
    n, m = model.n_states, model.n_inputs
    last = model.horizon - on_input
    steps = np.arange(last + 1) if entry.steps is None else np.array(entry.steps)
    if steps.max() > last:
        raise InputError(at + "steps", f"{entry.on}s have steps 0..{last}, got {steps.max()}")
    rows, size = entry.a.shape[-2:]
    if size != (expected := m if on_input else n):
        cause = f"needs {expected} entries a row, one per {entry.on}; got {size}"
        raise InputError(at + "a", f"{cause} (a box needs as many in `lower` or `upper`)")

    def per_step(field: str, value: Array, shape: tuple[int, ...]) -> Array:
        """Broadcast a value given once, per listed step, or for every step of the horizon."""
        if rows == 1 and value.ndim == len(shape) == 1 and value.size > 1:
            value = value[:, None]
        if value.shape == (last + 1, *shape) and len(value) != len(steps):
            value = value[steps]
        if value.shape not in [(), shape, (len(steps), *shape)]:
            forms = f"must be given once, for each of {rows} row(s), or for {len(steps)} steps"
            raise InputError(at + field, f"{forms} as [step][row]; got {checks.describe(value)}")
        return np.broadcast_to(value, (len(steps), *shape))

    a = per_step("a", entry.a, (rows, size))
    b = per_step("b", entry.b, (rows,))
    if entry.risk is not None:
        risk = per_step("risk", entry.risk, (rows,))
    else:
        risk = np.full(b.shape, entry.joint_risk) / b.size

    resolution = _resolution(a, b, units.inputs if on_input else units.states)
    if not on_input:
        fresh = [root(initial_cov) if k == 0 else model.D[k - 1] for k in steps]
        resolution = _within_noise(resolution, a, fresh)
    return HalfSpaces(
        name=np.full(b.size, entry.name),
        row=np.tile(np.arange(rows), len(steps)),
        step=np.repeat(steps, rows),
        on_input=np.full(b.size, on_input),
        a=np.pad(a.reshape(-1, size), [(0, 0), (n, 0) if on_input else (0, m)]),
        b=b.ravel(),
        risk=risk.ravel(),
        tightening=np.full(b.size, entry.tightening),
        resolution=resolution.ravel(),
    )


def _resolution(a: Array, b: Array, sizes: Array) -> Array:
    """The entry's own limits tell the size of aᵀx better than the units of a far-off origin."""
    typical = np.abs(a) @ sizes
    return RESOLUTION * (np.abs(b) + np.clip(np.abs(b).max() or np.inf, 1e-6 * typical, typical))


def _within_noise(resolution: Array, a: Array, fresh: list[Array]) -> Array:
    """Sharpen `resolution` where the noise `fresh` at each step is above rounding."""
    sigma = np.array([np.linalg.norm(rows @ F, axis=1) for rows, F in zip(a, fresh, strict=True)])
    capped = np.clip(RESOLUTION_IN_SIGMAS * sigma, 1e-6 * resolution, resolution)
    return np.where(sigma > 1e-5 * resolution, capped, resolution)
