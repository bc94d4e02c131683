"""Nonlinear dynamics, which `solve` and the re-solving controllers linearise as they go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smpc.arguments import checks, limits, named
from smpc.arguments.checks import PerStep
from smpc.arguments.named import Named
from smpc.errors import InputError
from smpc.linalg import Array, apply
from smpc.models.linear import Model
from smpc.models.vectorise import Vectorised


class NonlinearModel(Model):
    """x⁺ = step(k, x, u, w), with w ~ N(0, I). It is also its own plant.

    `solve` linearises it again and again until the plan stops moving, and the result is a local
    optimum. In a problem, `A`, `B`, `c` and `D` are those of the latest linearisation.

    Parameters
    ----------
    step : function (k, x, u, w)
        For one state or for a batch of them. It keeps no memory.
    n_states, n_inputs, n_noises, horizon : int
    guess : (m,) or (N, m), optional
        The inputs to linearise along first. By default zero.
    jacobians : function (k, x, u), optional
        Returns A and B. Without it they come from finite differences.
    batched : bool, optional
        Whether the functions take a batch. By default both ways are tried.
    **options
        `state_names`, `input_names`, `outputs`, `delay` and `dt`, as for `Model`.

    Attributes
    ----------
    nominal : (states (N+1, n), acting inputs (N, m)) or None
        What it is linearised along. None until it is part of a problem.
    """

    guess: Array
    nominal: tuple[Array, Array] | None
    _arguments: dict[str, Any]
    _step: Vectorised
    _jacobians: Vectorised | None
    _noises: int
    _sizes: Array

    def __init__(
        self,
        step: Callable[..., Any],
        *,
        n_states: int,
        n_inputs: int,
        n_noises: int,
        horizon: int,
        guess: Named | None = None,
        jacobians: Callable[..., Any] | None = None,
        batched: bool | None = None,
        **options: Any,
    ) -> None:
        sizes = {"n_states": n_states, "n_inputs": n_inputs, "n_noises": n_noises}
        n, m, d = (
            checks.whole_number(key, size, int(key != "n_noises"), limits.MAX_DIMENSION)
            for key, size in sizes.items()
        )
        _check_options(step, jacobians, options)
        super().__init__(np.zeros((n, n)), np.zeros((n, m)), horizon=horizon, **options)
        batched = None if batched is None else checks.flag("batched", batched)
        given = {"step": step, "guess": guess, "jacobians": jacobians, "batched": batched}
        vars(self).update(
            guess=named.series("guess", 0 if guess is None else guess, self.input_names, horizon),
            nominal=None,
            _arguments={**given, **sizes, "horizon": horizon, **options},
            _step=Vectorised(step, n, batched),
            _jacobians=jacobians and Vectorised(_Joined(jacobians), n * (n + m), batched),
            _noises=d,
        )

    @classmethod
    def from_continuous(  # type: ignore[override]
        cls,
        ode: Callable[..., Any],
        *,
        dt: float,
        n_states: int,
        n_inputs: int,
        D: PerStep | None = None,
        W: PerStep | None = None,
        substeps: int = 2,
        batched: bool | None = None,
        **options: Any,
    ) -> NonlinearModel:
        """Integrate dx = ode(t, x, u) dt + D dβ by Runge-Kutta `substeps`, holding the input.

        Over a step the white noise is a constant plus a ramp, with twice D's columns as its
        numbers. That gives an integrator and a double integrator their exact covariance.
        `options` are those of `NonlinearModel`, and `jacobians` are those of the whole step.
        """
        n, dt = (
            checks.whole_number("n_states", n_states, 1, limits.MAX_DIMENSION),
            checks.positive("dt", dt),
        )
        if not callable(ode):
            raise InputError("ode", f"must be a function (t, x, u), got {checks.abridged(ode)}")
        D = Model(np.eye(n), np.zeros((n, 1)), D, W=W, horizon=1).D[0]
        D = D[:, D.any(axis=0)]
        flow = RungeKutta(
            Vectorised(ode, n, batched), D, dt, checks.whole_number("substeps", substeps, 1)
        )
        sizes = {"n_states": n, "n_inputs": n_inputs, "n_noises": 2 * D.shape[1]}
        return cls(
            flow, dt=dt, batched=None if options.get("jacobians") else True, **sizes, **options
        )

    @property
    def n_noises(self) -> int:
        return self._noises

    @property
    def name(self) -> str:
        """That of the user's function."""
        step = self._step.function
        function = step.ode.function if isinstance(step, RungeKutta) else step
        return str(getattr(function, "__name__", type(function).__name__))

    def step(self, k: int, states: Array, inputs: Array, noise: Array) -> Array:
        """The next state, for one trial or a batch."""
        batch = (np.atleast_2d(np.asarray(part, float)) for part in (states, inputs, noise))
        return self._step(k, *batch).reshape(np.shape(states))

    def replace(self, **changes: Any) -> NonlinearModel:
        """A copy with some of its arguments changed."""
        return NonlinearModel(**self._arguments | changes)

    def __repr__(self) -> str:
        return "Nonlinear" + super().__repr__()


@dataclass(frozen=True)
class RungeKutta:
    """The classical fourth-order method, as a step function."""

    ode: Vectorised
    D: Array
    dt: float
    substeps: int

    def __call__(self, k: int, x: Array, u: Array, w: Array) -> Array:
        x, u, w = np.atleast_2d(x, u, w)
        h, noisy = self.dt / self.substeps, w.any()
        if noisy:
            level, ramp = (apply(self.D, part) / np.sqrt(self.dt) for part in np.hsplit(w, 2))

        def rate(t: float, x: Array) -> Array:
            drift = self.ode(k * self.dt + t, x, u)
            return drift + level + np.sqrt(3) * (2 * t / self.dt - 1) * ramp if noisy else drift

        for t in h * np.arange(self.substeps):
            first = rate(t, x)
            second = rate(t + h / 2, x + h / 2 * first)
            third = rate(t + h / 2, x + h / 2 * second)
            x = x + h / 6 * (first + 2 * (second + third) + rate(t + h, x + h * third))
        return x


@dataclass(frozen=True)
class _Joined:
    """A function that returns A and B, as one that returns [A, B]."""

    function: Callable[..., Any]

    def __call__(self, k: int, x: Array, u: Array) -> Array:
        (*batch, n), m = x.shape, u.shape[-1]
        A, B = (np.asarray(part, float) for part in self.function(k, x, u))
        B = B if B.shape[-2:] == (n, m) else B.reshape(*B.shape[:-1], n, m)
        parts = np.broadcast_to(A, (*batch, n, n)), np.broadcast_to(B, (*batch, n, m))
        return np.concatenate(parts, axis=-1)


def code_of(model: NonlinearModel) -> tuple[Any, Any]:
    """Its step function and its Jacobians, as they were given."""
    return model._arguments["step"], model._arguments["jacobians"]


def same_dynamics(one: NonlinearModel, other: Model) -> bool:
    """Whether they are one model, whatever each is linearised along."""
    return isinstance(other, NonlinearModel) and one._step is other._step


def _check_options(step: Any, jacobians: Any, options: dict[str, Any]) -> None:
    if not callable(step):
        raise InputError("step", f"must be a function (k, x, u, w), got {checks.abridged(step)}")
    if not (jacobians is None or callable(jacobians)):
        raise InputError("jacobians", "must be a function (k, x, u) that returns A and B")
    for key in (key for key, value in options.items() if value is not None):
        if key in ("C", "V", "disturbance"):
            cause = "needs a Kalman filter, and there is none for a nonlinear model"
            raise InputError(key, f"{cause}; its controllers must see the state")
        checks.choice("model", key, ("state_names", "input_names", "outputs", "delay", "dt"))
