"""What the controller believes about the plant and its sensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smpc import checks
from smpc.checks import PerStep
from smpc.errors import InputError
from smpc.linalg import Array, read_only, root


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
        N = checks.whole_number("horizon", horizon, 1)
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
