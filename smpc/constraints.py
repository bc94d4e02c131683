"""Chance constraints as users write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc import checks
from smpc.errors import InputError
from smpc.linalg import Array, read_only
from smpc.tightening import TIGHTENINGS


@dataclass(frozen=True, init=False, eq=False)
class ChanceConstraint:
    """Pr(aᵀx_k > b) ≤ risk, for each row of `a` and each step k.

    Parameters
    ----------
    name : str
    a : (size,), (rows, size) or (steps, rows, size)
    b : number, (rows,) or (steps, rows)
    risk : number, (rows,) or (steps, rows)
        The limit for each row at each step, in (0, 0.5).
    joint_risk : number
        In place of `risk`: a limit on violating any row at any step. By Boole's inequality it
        holds when the risks of the rows add up to it.
    on : "state" or "input"
    steps : list of int, optional
        By default 0..N for states and 0..N-1 for inputs.
    tightening : "gaussian", "unimodal" or "cantelli"
        What is assumed of aᵀx: a normal law, one mode, or only its mean and variance.
    allocation : "even" or "iterative"
        How `joint_risk` is shared out.
    """

    name: str
    a: Array
    b: Array
    risk: Array | None
    joint_risk: float | None
    on: str
    steps: tuple[int, ...] | None
    tightening: str
    allocation: str

    def __init__(
        self,
        name: str,
        a: ArrayLike,
        b: ArrayLike,
        *,
        risk: ArrayLike | None = None,
        joint_risk: float | None = None,
        on: str = "state",
        steps: Sequence[int] | None = None,
        tightening: str = "gaussian",
        allocation: str = "even",
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError("constraints.name", f"must be a non-empty string, got {name!r}")
        at = f"constraints[{name!r}]."
        if (risk is None) == (joint_risk is None):
            raise InputError(at + "risk", "give exactly one of risk and joint_risk")
        if checks.choice(at + "allocation", allocation, ("even", "iterative")) != "even" and (
            joint_risk is None
        ):
            raise InputError(at + "allocation", "needs a joint_risk to share out")
        if joint_risk is not None:
            shared = _risks(at + "joint_risk", joint_risk)
            if shared.size != 1:
                raise InputError(at + "joint_risk", "must be one number")
            joint_risk = shared.item()
        vars(self).update(
            name=name,
            a=_directions(at + "a", a),
            b=read_only(checks.numbers(at + "b", b)),
            risk=None if risk is None else _risks(at + "risk", risk),
            joint_risk=joint_risk,
            on=checks.choice(at + "on", on, ("state", "input")),
            steps=None if steps is None else _steps(at + "steps", steps),
            tightening=checks.choice(at + "tightening", tightening, TIGHTENINGS),
            allocation=allocation,
        )

    @classmethod
    def box(
        cls,
        name: str,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        **options: Any,
    ) -> "ChanceConstraint":
        """lower ≤ x ≤ upper, as one row for each finite side: the upper sides, then the lower.

        Parameters
        ----------
        lower, upper : (size,) or (steps, size)
            An infinite entry leaves that side open. One side may be a single number, and
            then takes its size from the other.
        **options
            As for `ChanceConstraint`. `risk` applies to each side.
        """
        at = f"constraints[{name!r}]."
        low, high = checks.interval(at, lower, upper)
        sides = np.concatenate([high, -low], axis=-1) + 0.0
        finite = np.atleast_2d(np.isfinite(sides))
        if not finite.any():
            raise InputError(at + "upper", "the box has no finite side, so it constrains nothing")
        if (finite != finite[0]).any():
            cause = "a side is open at some steps only; give it an entry of its own, with `steps`"
            raise InputError(at + "upper", cause)
        axes = np.eye(high.shape[-1], dtype=int)
        return cls(name, np.vstack([axes, -axes])[finite[0]], sides[..., finite[0]], **options)


def _directions(field: str, value: ArrayLike) -> Array:
    a = np.atleast_2d(checks.numbers(field, value))
    if a.ndim > 3:
        raise InputError(field, f"must be a row or a list of rows, got {checks.describe(a)}")
    if not a.any(axis=-1).all():
        raise InputError(field, "has a row of zeros, which constrains nothing")
    return read_only(a)


def _risks(field: str, value: ArrayLike) -> Array:
    if isinstance(value, str):
        cause = f"must be a number, got {checks.abridged(value)}"
        raise InputError(field, cause + risk_remedy(value))
    risk = checks.numbers(field, value)
    outside = (risk <= 0) | (risk >= 0.5)
    if outside.any():
        got = risk[outside][0]
        cause = f"must lie strictly between 0 and 0.5, got {got:.12g}"
        raise InputError(field, cause + risk_remedy(got))
    return read_only(risk)


def risk_remedy(given: float | str) -> str:
    """A message's ending, for a risk that was given as a confidence or as a percentage."""
    if isinstance(given, str):
        match = re.fullmatch(r"\s*(\d*\.?\d+)\s*%\s*", given)
        percent = float(match[1]) if match else 0.0
    else:
        percent = 100 * given if 0.5 < given < 1 else given if given > 1 else 0.0
    if 50 < percent < 100:
        meaning = f"to hold with probability {percent:.10g}%, write {1 - percent / 100:.8g}"
        return f". A risk is the probability of a violation: {meaning}"
    if 0 < percent < 50:
        return f". A risk is a fraction: for {percent:.10g}%, write {percent / 100:.10g}"
    return ""


def _steps(field: str, value: Sequence[int]) -> tuple[int, ...]:
    if not isinstance(value, list | tuple | range | np.ndarray) or len(value) == 0:
        raise InputError(field, f"must be a non-empty list of steps, got {value!r}")
    steps = tuple(checks.whole_number(field, step, 0) for step in value)
    if len(set(steps)) != len(steps):
        raise InputError(field, "lists a step twice")
    return steps
