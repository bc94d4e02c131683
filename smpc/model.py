"""What the controller believes about the plant and its sensor."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smpc import checks, conversion, limits
from smpc.checks import PerStep
from smpc.errors import InputError
from smpc.linalg import Array, apply, read_only, root


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """Linear time-varying dynamics, x⁺ = A_k x + B_k u + c_k + D_k w with w ~ N(0, I).

    Each array is one value for all steps, a list of one per step, or a function of k. The
    attributes always hold one per step.

    Parameters
    ----------
    A : (n, n)
    B : (n, m)
        A flat list is the column of a single input.
    D : (n, d), optional
        A scalar or a flat list is a diagonal. Without `D` or `W` there is no noise.
    horizon : int
        The number of steps N.
    c : (n,), optional
    W : (n, n), optional
        The noise covariance D Dᵀ, in place of `D`.
    C : (q, n), optional
        Measure y = C_k x + v at steps 0..N-1, and steer the Kalman filter's estimate. Without
        `C` the controller sees the state.
    V : (q, q)
        The covariance of v. Required with `C`.
    state_names, input_names : list of str, optional
    """

    A: Array
    B: Array
    D: Array
    horizon: int
    c: Array
    C: Array | None
    V: Array | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]

    def __init__(
        self,
        A: PerStep,
        B: PerStep,
        D: PerStep | None = None,
        *,
        horizon: int,
        c: PerStep | None = None,
        W: PerStep | None = None,
        C: PerStep | None = None,
        V: PerStep | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        N = checks.whole_number("horizon", horizon, 1, limits.MAX_HORIZON)
        A = checks.matrices("A", A, N, np.atleast_2d)
        n = A.shape[1]
        checks.require_shape("A", A, n, n)
        B = checks.matrices("B", B, N, np.atleast_2d if n == 1 else checks.column)
        checks.require_shape("B", B, n, None)
        C, V = _sensor(C, V, n, N)
        vars(self).update(
            A=A,
            B=B,
            D=_noise_input(D, W, n, N),
            horizon=N,
            c=checks.vectors("c", np.zeros(n) if c is None else c, n, N),
            C=C,
            V=V,
            state_names=checks.names("state_names", state_names, n, "x"),
            input_names=checks.names("input_names", input_names, B.shape[2], "u"),
        )

    @classmethod
    def from_continuous(
        cls, A: PerStep, B: PerStep, D: PerStep | None = None, *, dt: float, **options: Any
    ) -> "Model":
        """Sample dx = (A x + B u + c) dt + D dβ exactly, holding the input for `dt`.

        β is a standard Wiener process, so `W` = D Dᵀ is a spectral density. Values given per
        step are held over their step. `options` are those of `Model`, with `horizon` among them.
        The sensor is not converted: `V` is the covariance of one sample.
        """
        dt = checks.positive("dt", dt)
        rates = cls(A, B, D, **options)
        A, B, c, W = conversion.zero_order_hold(rates.A, rates.B, rates.c, rates.D, dt)
        return rates.replace(A=A, B=B, c=c, D=root(W))

    @classmethod
    def from_system(cls, system: Any, *, dt: float | None = None, **options: Any) -> "Model":
        """Take A and B from a python-control or `scipy.signal` state-space object.

        A continuous system needs `dt`, and goes through `from_continuous`. `options` are those
        of `Model`, with `horizon` among them. The system's own C and D, which describe its
        outputs, are not used: `D` here is the noise input, and `C=system.C, V=...` adds a sensor.
        """
        continuous = conversion.needs_sampling(system, dt)
        options = conversion.signal_names(system) | options
        if continuous and dt is not None:
            return cls.from_continuous(system.A, system.B, dt=dt, **options)
        return cls(system.A, system.B, **options)

    def drift(self, k: int, states: Array, inputs: Array) -> Array:
        """The next state without noise, for one state and input or a batch of them."""
        return apply(self.A[k], states) + apply(self.B[k], inputs) + self.c[k]

    def replace(self, **changes: Any) -> "Model":
        """A copy with some arguments changed, such as `model.replace(B=0.9 * model.B)`."""
        if "W" in changes:
            changes.setdefault("D", None)
        return dataclasses.replace(self, **changes)

    @property
    def n_states(self) -> int:
        return self.A.shape[1]

    @property
    def n_inputs(self) -> int:
        return self.B.shape[2]

    @property
    def n_noises(self) -> int:
        return self.D.shape[2]

    def __repr__(self) -> str:
        return f"Model({self.n_states} states, {self.n_inputs} inputs, horizon {self.horizon})"


def _noise_input(D: PerStep | None, W: PerStep | None, n: int, N: int) -> Array:
    if D is not None and W is not None:
        raise InputError("W", "give either D or its covariance W = D Dᵀ, not both")
    if W is not None:
        return read_only(root(checks.symmetric("W", W, n, N)))
    D = checks.matrices("D", 0.0 if D is None else D, N, checks.diagonal(n))
    checks.require_shape("D", D, n, None)
    return D


def _sensor(
    C: PerStep | None, V: PerStep | None, n: int, N: int
) -> tuple[Array | None, Array | None]:
    if C is None and V is None:
        return None, None
    if C is None or V is None:
        raise InputError("C" if C is None else "V", "is missing: a sensor needs both C and V")
    C = checks.matrices("C", C, N, np.atleast_2d)
    checks.require_shape("C", C, None, n)
    return C, checks.symmetric("V", V, C.shape[1], N)
