"""The table of all constraints, one entry for each row and step."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from smpc.arguments import checks
from smpc.linalg import Array, Indices, Mask
from smpc.problem import formulas
from smpc.problem.frame import Frame
from smpc.problem.obstacle_shapes import Shape
from smpc.problem.signals import Signals


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """A table of half-spaces, Pr(aᵀs_k > b) ≤ risk, ordered by step, states first.

    s_k is [x_k; u_k], followed by any rates, outputs and totals that the problem uses. A ball is
    one entry a step, which adds ‖s_k[of] − center‖ to aᵀs_k. So is an obstacle, whose value
    is the depth of the path inside it, at the step or on the way there.

    Attributes
    ----------
    name, row, step : (p,)
        The constraint that each came from, its row there, and its step.
    on : (p,)
        "state", "input", "input_rate" or "output".
    on_input : (p,) bool
        Whether it counts with the inputs, as rates do, or with the states, as outputs do.
    a : (p, n + m + any further signals)
        Zero on the part that the half-space does not constrain.
    b, risk, tightening : (p,)
    bound : (p,)
        What a guarantee proves of its rate: `risk`, plus the risks of the hard limits before it.
    resolution : (p,)
        The largest excess over `b` that is rounding rather than a violation.
    sharpness : (p,)
        The part of that which does not come from the distance to zero.
    penalty : (p,)
        Infinite unless it is soft.
    hard : (p,) bool
    decided : (p,)
        The last step whose input bears on it.
    of, center : (p, 3)
        A ball's or an obstacle's columns, padded with -1, and a ball's center.
    shape : (p,)
        Which of the obstacles' `shapes` it is, or -1.
    """

    name: np.ndarray
    row: Indices
    step: Indices
    on: np.ndarray
    on_input: Mask
    a: Array
    b: Array
    risk: Array
    bound: Array
    tightening: np.ndarray
    resolution: Array
    sharpness: Array
    penalty: Array
    hard: Mask
    decided: Indices
    of: Indices
    center: Array
    shape: Indices
    signals: Signals
    shapes: tuple[Shape, ...]
    frame: Frame

    def __len__(self) -> int:
        return len(self.b)

    def __getitem__(self, rows: Any) -> HalfSpaces:
        return replace(self, **{key: column[rows] for key, column in self.columns().items()})

    def columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)[:-3]}

    @property
    def is_ball(self) -> Mask:
        return (self.of[:, 0] >= 0) & (self.shape < 0)

    @property
    def spanned(self) -> Mask:
        """The signals in which each ball or obstacle lies, shaped like `a`."""
        return np.any(self.of[:, :, None] == np.arange(self.a.shape[1]), axis=1)

    @property
    def support(self) -> Mask:
        """Which signals each one involves, shaped like `a`."""
        return (self.a != 0) | self.spanned

    def says(self, j: int) -> str:
        """Entry `j` as a formula, such as "air ≥ 20"."""
        names, used = self.signals.names, self.of[j] >= 0
        if self.shape[j] >= 0:
            return f"outside {self.name[j]}"
        if not used.any():
            return formulas.inequality(self.a[j], self.b[j], names)
        of = [names[i] for i in self.of[j, used]]
        return formulas.ball(of, self.center[j, used], self.b[j], -self.a[j], names)

    def title(self, j: int) -> str:
        """Its name, and what it says if that is a plain limit or the name has several rows."""
        several = self.row[self.name == self.name[j]].any()
        said = several or self.is_ball[j] or np.count_nonzero(self.a[j]) == 1
        return f"`{self.name[j]}`" + (f" ({self.says(j)})" if said else "")

    def label(self, j: int) -> str:
        """Entry `j` in words, such as "`comfort` (air ≥ 20) at step 4"."""
        on_the_way = self.shape[j] >= 0 and self.shapes[self.shape[j]].between_steps
        return f"{self.title(j)} {'on the way to' if on_the_way else 'at'} step {self.step[j]}"

    def joint_risk(self, on: str = "state") -> float:
        """The sum of the state or the input risks, capped at 1."""
        return min(1.0, float(self.risk[self._counted(on)].sum()))

    def boole_bound(self, on: str = "state") -> float:
        """What a guarantee proves of violating any state or any input constraint.

        It is `joint_risk`, and for the states also the risks of the hard limits that bear on them.
        """
        chosen = self._counted(on)
        if chosen.any():
            chosen |= self.hard & (self.step <= self.decided[chosen].max())
        return min(1.0, float(self.risk[chosen].sum()))

    def values(self, states: Array, inputs: Array) -> Array:
        """What must not exceed `b`, `(..., p)`, along `states (..., N+1, n)` and `inputs`."""
        values = np.empty((*states.shape[:-2], len(self)))
        balls = self.is_ball
        for kind, columns in self.signals.columns.items():
            a, of = self.a[:, columns], self.of - columns.start
            rows = a.any(axis=1) | (balls & (self.on == kind))
            if not rows.any():
                continue
            path = self.signals.path(kind, states, inputs)
            values[..., rows] = np.einsum("...ji,ji->...j", path[..., self.step[rows], :], a[rows])
            if (rows := rows & balls).any():
                offsets = path[..., self.step[rows, None], of[rows].clip(0)] - self.center[rows]
                values[..., rows] += np.sqrt((offsets**2 * (of[rows] >= 0)).sum(axis=-1))
        for i, shape in enumerate(self.shapes):
            if (rows := self.shape == i).any():
                values[..., rows] = shape.depth(self.step[rows], states)
        return values

    def violated(self, states: Array, inputs: Array) -> Mask:
        """Which half-spaces each trajectory violates, `(..., p)`. A non-finite value does."""
        return self.passed(self.values(states, inputs))

    def passed(self, values: Array) -> Mask:
        """The same from their `values`."""
        return ~np.isfinite(values) | (values > self.b + self.resolution)

    def _counted(self, on: str) -> Mask:
        return self.on_input == (checks.choice("on", on, ("state", "input")) == "input")
