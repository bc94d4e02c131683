"""What the controller believes about the plant and its sensor."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smpc.arguments import checks, limits, named
from smpc.arguments.checks import PerStep
from smpc.arguments.named import Named
from smpc.errors import InputError
from smpc.linalg import Array, Indices, apply, read_only, root
from smpc.models import conversion
from smpc.models.disturbance import Disturbance, checked_disturbance
from smpc.models.outputs import Outputs, checked_outputs
from smpc.models.parameters import Parameter, checked_parameters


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
    delay : int, or one for each input
        Whole steps before an input acts: B multiplies the input of that many steps before.
    outputs : dict, optional
        `C`, and optionally `D` and `names`: y = C x + D u, for constraints and costs to refer to.
    disturbance : dict, optional
        Adds E (mean_k + d_k), with d⁺ = decay · d + noise. `E`, and optionally a known forecast
        `mean`, the covariances `cov` of d_0 and `W` of its noise, `decay` (1) and `names`.
        `fit` is a recorded table of d, which sets those three and adds its mean to `mean`.
    dt : float, optional
        The length of a step, for plots and exports. `from_continuous` is what samples a model.
    angles : list of state names, optional
        States in radians whose differences are taken modulo 2π, so the plant may wrap them.
    parameters : dict of dict, optional
        Constants that each trial draws once. Each has a law: `mean` and `std`, `lower` and `upper`,
        all four, or `samples`. And it has slopes `A`, `B` or `c`, which the model's gain for each
        unit above its mean. Plans allow for them, and controllers estimate them.

    Examples
    --------
    >>> from smpc import Model
    >>> Model(A=[[1, 1], [0, 1]], B=[0.5, 1], D=0.01, horizon=10, state_names=["place", "speed"])
    Model(2 states, 1 inputs, horizon 10)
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
    delay: int | tuple[int, ...]
    outputs: Outputs | None
    disturbance: Disturbance | None
    dt: float | None
    angles: tuple[str, ...]
    parameters: Mapping[str, Parameter]

    def __init__(
        self,
        A: PerStep,
        B: PerStep,
        D: PerStep | None = None,
        *,
        horizon: int,
        c: Named | None = None,
        W: PerStep | None = None,
        C: PerStep | None = None,
        V: PerStep | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        delay: int | Sequence[int] = 0,
        outputs: Mapping[str, Any] | Outputs | None = None,
        disturbance: Mapping[str, Any] | Disturbance | None = None,
        dt: float | None = None,
        angles: Sequence[str] = (),
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        N = checks.whole_number("horizon", horizon, 1, limits.MAX_HORIZON)
        A = checks.matrices("A", A, N, np.atleast_2d)
        n = A.shape[1]
        checks.require_shape("A", A, n, n)
        B = checks.matrices("B", B, N, np.atleast_2d if n == 1 else checks.column)
        checks.require_shape("B", B, n, None)
        C, V = _sensor(C, V, n, N)
        states = checks.names("state_names", state_names, n, "x")
        vars(self).update(
            A=A,
            B=B,
            D=_noise_input(D, W, n, N),
            horizon=N,
            c=checks.vectors("c", named.table("c", {} if c is None else c, states), n, N),
            C=C,
            V=V,
            state_names=states,
            input_names=checks.names("input_names", input_names, B.shape[2], "u"),
            delay=_delay(delay, B.shape[2], N),
            outputs=None if outputs is None else checked_outputs(outputs, *B.shape),
            disturbance=None if disturbance is None else checked_disturbance(disturbance, N, n),
            dt=None if dt is None else checks.positive("dt", dt),
            angles=() if angles in (None, (), []) else named.selection("angles", angles, states),
            parameters=checked_parameters(
                {} if parameters is None else parameters, states, B.shape
            ),
        )

    @classmethod
    def from_continuous(
        cls, A: PerStep, B: PerStep, D: PerStep | None = None, *, dt: float, **options: Any
    ) -> Model:
        """Sample dx = (A x + B u + c) dt + D dβ exactly, holding the input for `dt`.

        β is a standard Wiener process, so `W` = D Dᵀ is a spectral density. Values given per
        step are held over their step. `options` are those of `Model`, with `horizon` among them.
        The disturbance's `E` is sampled like B. Its other keys, the delay and the sensor's `V`
        refer to whole steps, and are not converted. The parameters' slopes are continuous.

        Examples
        --------
        >>> from smpc import Model
        >>> model = Model.from_continuous([[0, 1], [0, 0]], [0, 1], W=[0, 0.01], dt=0.5, horizon=8)
        >>> model.B[0].ravel()
        array([0.125, 0.5  ])
        """
        dt = checks.positive("dt", dt)
        rates = cls(A, B, D, **options)
        disturbance, m = rates.disturbance, rates.n_inputs
        held = np.concatenate([rates.B, disturbance.E], axis=2) if disturbance else rates.B
        A, held, c, W = conversion.zero_order_hold(rates.A, held, rates.c, rates.D, dt)
        disturbance = disturbance and disturbance._replace(E=held[..., m:])
        whole = np.dstack([rates.A, rates.B, rates.c])
        parameters = {
            key: dataclasses.replace(p, rates=whole) for key, p in rates.parameters.items()
        }
        sampled = {"A": A, "B": held[..., :m], "c": c, "D": root(W), "disturbance": disturbance}
        return rates.replace(**sampled, parameters=parameters, dt=dt)

    @classmethod
    def from_system(
        cls, system: Any, *, dt: float | None = None, continuous: bool | None = None, **options: Any
    ) -> Model:
        """Take the model from a python-control or `scipy.signal` system or transfer function.

        The system's C and D become the `outputs`. `D` here is the noise input, and
        `C=system.C, V=...` adds a sensor. A transfer function's states are those of its `to_ss`.

        Parameters
        ----------
        dt : float
            A continuous system needs it, and goes through `from_continuous`.
        continuous : bool, optional
            How to read a python-control system whose `dt` is None, which leaves that open.
        **options
            Those of `Model`, with `horizon` among them.

        Examples
        --------
        >>> from scipy.signal import TransferFunction
        >>> from smpc import Model
        >>> Model.from_system(TransferFunction(1, [1, 2, 1]), dt=0.1, horizon=20)
        Model(2 states, 1 inputs, horizon 20)
        """
        system = conversion.state_space(system)
        options = conversion.signals(system) | options
        if conversion.needs_sampling(system, dt, continuous) and dt is not None:
            return cls.from_continuous(system.A, system.B, dt=dt, **options)
        period = dt if system.dt is True or system.dt is None else system.dt
        return cls(system.A, system.B, dt=period, **options)

    def drift(self, k: int, states: Array, inputs: Array) -> Array:
        """The next state without noise, for one state and the input that acts, or for a batch."""
        return apply(self.A[k], states) + apply(self.B[k], inputs) + self.offset[k]

    def sense(self, k: int, states: Array) -> Array:
        """What is measured of a batch of `states`, before the sensor's noise."""
        return states.copy() if self.C is None else apply(self.C[k], states)

    def replace(self, **changes: Any) -> Model:
        """A copy with some arguments changed, such as `model.replace(B=0.9 * model.B)`.

        The `horizon` may change where the other arguments are the same at all steps.
        """
        if "W" in changes:
            changes.setdefault("D", None)
        if changes.get("horizon", self.horizon) != self.horizon:
            for key in {"A", "B", "D", "c", "C", "V"} - changes.keys():
                changes[key] = checks.constant(key, getattr(self, key))
            for key, varying in (("outputs", ("C", "D")), ("disturbance", ("E", "mean"))):
                if key not in changes and (part := getattr(self, key)):
                    once = {k: checks.constant(f"{key}.{k}", getattr(part, k)) for k in varying}
                    changes[key] = part._replace(**once)
        return dataclasses.replace(self, **changes)

    @cached_property
    def offset(self) -> Array:
        """c, with the forecast of the disturbance."""
        if self.disturbance is None:
            return self.c
        return read_only(self.c + apply(self.disturbance.E, self.disturbance.mean))

    @cached_property
    def delays(self) -> Indices:
        """The `delay` of each input."""
        return np.broadcast_to(self.delay, self.n_inputs).astype(np.int64)

    @cached_property
    def turning(self) -> Indices:
        """Where the `angles` lie in the state."""
        return np.array([self.state_names.index(name) for name in self.angles], np.int64)

    @property
    def n_states(self) -> int:
        """n, the number of states."""
        return self.A.shape[1]

    @property
    def n_inputs(self) -> int:
        """m, the number of inputs."""
        return self.B.shape[2]

    @property
    def n_noises(self) -> int:
        """The number of entries of w."""
        return self.D.shape[2]

    def __repr__(self) -> str:
        return f"Model({self.n_states} states, {self.n_inputs} inputs, horizon {self.horizon})"


def _delay(given: Any, m: int, N: int) -> int | tuple[int, ...]:
    """One number, unless the inputs' delays differ."""
    listed = isinstance(given, list | tuple | np.ndarray)
    delays = [checks.whole_number("delay", each, 0) for each in (given if listed else [given])]
    if listed and len(delays) != m:
        raise InputError("delay", f"must be one number, or one for each of {m} input(s)")
    if max(delays) >= N:
        which = "an" if min(delays) < N else "no"
        acts = "acts only after" if which == "an" else "acts within"
        raise InputError(
            "delay", f"is {max(delays)} steps, so {which} input {acts} a horizon of {N}"
        )
    return delays[0] if len(set(delays)) == 1 else tuple(delays)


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
