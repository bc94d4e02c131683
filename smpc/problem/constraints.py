"""Chance constraints as users write them."""

from __future__ import annotations

import copy
import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc.arguments import checks, named
from smpc.arguments.named import Named
from smpc.errors import InputError
from smpc.linalg import Array, read_only
from smpc.problem.ball_polytopes import MOST_ENTRIES
from smpc.problem.signals import INPUT_KINDS, KINDS
from smpc.problem.tightening import TIGHTENINGS

_FORMS = {
    "a": ("a", "b"),
    "lower": ("lower", "upper"),
    "radius": ("radius", "of", "center", "slope"),
}


@dataclass(frozen=True, init=False, eq=False)
class ChanceConstraint:
    """Pr(aᵀs_k > b) ≤ risk, for each row of `a` and each step k, on a signal s.

    In place of `a` and `b` it may be a box, lower ≤ s ≤ upper, or a ball,
    ‖s[of] − center‖ ≤ radius + slopeᵀs. A vector may be a table by name, such as `{"air": 20}`.

    Parameters
    ----------
    name : str
    a : (size,), (rows, size) or (steps, rows, size)
    b : number, (rows,) or (steps, rows)
    lower, upper : number, (size,) or (steps, size)
        Entries that are infinite or not named are open.
    radius : number or (steps,)
    of : list of names, optional
        Up to three entries of s. By default all.
    center : (len(of),) or (steps, len(of)), optional
    slope : (size,), optional
        Makes the ball a cone.
    risk : number, (rows,) or (steps, rows)
        The limit for each row at each step, in (0, 0.5). A ball is one row.
    joint_risk : number
        In place of `risk`: a limit on violating any row at any step. By Boole's inequality it
        holds when the risks of the rows add up to it.
    on : "state", "input", "input_rate" or "output"
        A rate is the change of the input from one step to the next.
    steps : list of int, optional
        By default 0..N for states and outputs, and 0..N-1 for what involves an input.
    total : bool
        Constrain the sum over these steps, once.
    penalty : number, optional
        Makes it soft: the cost gains this much for each unit by which a plan misses a row.
    hard : bool
        For an input or its rate: controllers project their inputs onto it. `risk` is then
        how often the plan may reach it. If no input meets both, a rate gives way to a level.
    tightening : "gaussian", "unimodal" or "cantelli"
        What is assumed of aᵀs: a normal law, one mode, or only its mean and variance.
    allocation : "even" or "iterative"
        How `joint_risk` is shared out.

    Examples
    --------
    At each step, position + velocity may pass 20 with a probability of 0.1%:

    >>> from smpc import ChanceConstraint
    >>> wall = ChanceConstraint("wall", a=[1, 1], b=20, risk=0.001)

    The input may leave ±2 at any time with a probability of 1% in all:

    >>> force = ChanceConstraint("force", on="input", lower=-2, upper=2, joint_risk=0.01)
    """

    name: str
    a: Any
    b: Any
    risk: Array | None
    joint_risk: float | None
    on: str
    steps: tuple[int, ...] | None
    tightening: str
    allocation: str
    lower: Any
    upper: Any
    radius: Array | None
    of: tuple[str, ...] | None
    center: Any
    slope: Any
    total: bool
    penalty: float | None
    hard: bool

    def __init__(
        self,
        name: str,
        a: Named | None = None,
        b: ArrayLike | None = None,
        *,
        risk: ArrayLike | None = None,
        joint_risk: float | None = None,
        on: str = "state",
        steps: Sequence[int] | None = None,
        tightening: str = "gaussian",
        allocation: str = "even",
        lower: Named | None = None,
        upper: Named | None = None,
        radius: ArrayLike | None = None,
        of: Sequence[str] | None = None,
        center: Named | None = None,
        slope: Named | None = None,
        total: bool = False,
        penalty: float | None = None,
        hard: bool = False,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError("constraints.name", f"must be a non-empty string, got {name!r}")
        at = f"constraints[{name!r}]."
        shape = {"a": a, "b": b, "lower": lower, "upper": upper}
        shape |= {"radius": radius, "of": of, "center": center, "slope": slope}
        _check_form(at, {key for key, value in shape.items() if value is not None})
        vars(self).update(
            copy.deepcopy(shape),
            **checked_risks(at, risk, joint_risk, tightening, allocation),
            name=name,
            on=checks.choice(at + "on", on, KINDS),
            steps=None if steps is None else _steps(at + "steps", steps),
            total=checks.flag(at + "total", total),
            penalty=None
            if penalty is None
            else checks.positive(at + "penalty", penalty, zero=True),
            hard=checks.flag(at + "hard", hard),
        )
        if b is not None:
            rows = self.a if isinstance(a, Mapping) else _directions(at + "a", a)
            vars(self).update(a=rows, b=read_only(checks.numbers(at + "b", b)))
        if radius is not None:
            vars(self).update(radius=_radius(at + "radius", radius, cone=slope is not None))
        self._check_combination(at)

    @classmethod
    def box(
        cls, name: str, lower: Named = -np.inf, upper: Named = np.inf, **options: Any
    ) -> ChanceConstraint:
        """lower ≤ x ≤ upper, as one row for each finite side: the upper sides, then the lower.

        Parameters
        ----------
        lower, upper : (size,), (steps, size), or a table by name
            An infinite entry leaves that side open. One side may be a single number, and
            then takes its size from the other.
        **options
            As for `ChanceConstraint`. `risk` applies to each side.
        """
        if isinstance(lower, Mapping) or isinstance(upper, Mapping):
            return cls(name, lower=lower, upper=upper, **options)
        return cls(name, *_sides(f"constraints[{name!r}].", lower, upper), **options)

    def _for_signals(self, names: Sequence[str], steps: int) -> ChanceConstraint:
        """The same with arrays for its tables and rows for its box, given what it is `on`."""
        at = f"constraints[{self.name!r}]."
        if self.radius is not None:
            of = named.selection(at + "of", names if self.of is None else self.of, names)
            if len(of) > MOST_ENTRIES:
                cause = f"a ball spans at most {MOST_ENTRIES} entries, and this one has {len(of)}"
                raise InputError(at + "of", f"{cause}; name fewer, or use a box")
            changes: dict[str, Any] = {"of": of}
            if self.center is not None:
                center = named.table(at + "center", self.center, of)
                changes["center"] = checks.numbers(at + "center", center)
            if self.slope is not None:
                slope = named.table(at + "slope", self.slope, names)
                changes["slope"] = checks.vector(at + "slope", slope, len(names))
            return dataclasses.replace(self, **changes)
        if isinstance(self.a, Mapping):
            return dataclasses.replace(self, a=named.table(at + "a", self.a, names)[..., None, :])
        if self.a is not None:
            return self
        sides = []
        for key, open_side in (("lower", -np.inf), ("upper", np.inf)):
            sides.append(side := named.side(at + key, getattr(self, key), names, open_side))
            if side.ndim == 2 and len(side) not in (steps, len(self.steps or ())):
                cause = f"has {len(side)} rows, which is not one per step"
                raise InputError(at + key, f"{cause}: it needs {len(self.steps or range(steps))}")
        a, b = _sides(at, *sides)
        return dataclasses.replace(self, a=a, b=b, lower=None, upper=None)

    def _check_combination(self, at: str) -> None:
        if self.total and self.radius is not None:
            raise InputError(at + "total", "sums half-spaces or a box; a ball has no sum")
        if not self.hard:
            return
        if self.on not in INPUT_KINDS:
            cause = f"is for an input or its rate: noise can push any {self.on} past a limit"
            raise InputError(at + "hard", f"{cause}, so give it a small risk instead")
        if self.penalty is not None:
            raise InputError(at + "hard", "does not go with a penalty, which makes a limit soft")
        if self.total:
            raise InputError(at + "hard", "projects one step's input, so it cannot hold a total")


def checked_risks(
    at: str, risk: ArrayLike | None, joint_risk: float | None, tightening: str, allocation: str
) -> dict[str, Any]:
    """The arguments that constraints and obstacles share."""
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
    return {
        "risk": None if risk is None else _risks(at + "risk", risk),
        "joint_risk": joint_risk,
        "tightening": checks.choice(at + "tightening", tightening, TIGHTENINGS),
        "allocation": allocation,
    }


def _check_form(at: str, given: set[str]) -> None:
    forms = [form for form, keys in _FORMS.items() if given & set(keys)]
    if len(forms) > 1:
        first, second = (min(given & set(_FORMS[form])) for form in forms[:2])
        cause = "give either a and b, or lower and upper, or a ball's radius"
        raise InputError(at + first, f"{cause}, not both `{first}` and `{second}`")
    needed = {"a": "ab", "lower": (), "radius": ["radius"]}[forms[0] if forms else "a"]
    for key in needed:
        if key not in given:
            cause = "give a and b, or lower and upper for a box, or radius for a ball"
            raise InputError(at + key, f"is missing: {cause}")


def _sides(at: str, lower: Any, upper: Any) -> tuple[Array, Array]:
    """A box's `a` and `b`."""
    low, high = checks.interval(at, lower, upper)
    sides = np.concatenate([high, -low], axis=-1) + 0.0
    finite = np.atleast_2d(np.isfinite(sides))
    if not finite.any():
        raise InputError(at + "upper", "the box has no finite side, so it constrains nothing")
    if (finite != finite[0]).any():
        cause = "a side is open at some steps only; give it an entry of its own, with `steps`"
        raise InputError(at + "upper", cause)
    axes = np.eye(high.shape[-1], dtype=int)
    return np.vstack([axes, -axes])[finite[0]], sides[..., finite[0]]


def _radius(field: str, value: ArrayLike, *, cone: bool) -> Array:
    radius = checks.numbers(field, value)
    if (least := radius.min()) < 0 or (least == 0 and not cone):
        raise InputError(field, f"must be positive, or zero for a cone with a slope; got {least:g}")
    return read_only(radius)


def _directions(field: str, value: Any) -> Array:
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
    if given == 0:
        return (
            ". For an input that must never pass its limit, keep a small risk and set hard = true"
        )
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
