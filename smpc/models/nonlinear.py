"""Nonlinear dynamics, which `solve` and the re-solving controllers linearise as they go."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smpc.arguments import checks, limits, named
from smpc.arguments.checks import PerStep
from smpc.arguments.named import Named
from smpc.errors import InputError
from smpc.linalg import Array
from smpc.models.angles import Unwrapped
from smpc.models.causes import Causes, Driven, Tabled
from smpc.models.differences import guarded
from smpc.models.disturbance import Disturbance
from smpc.models.integration import (
    DEFAULT_SUBSTEPS,
    Accuracy,
    RungeKutta,
    checked_step,
    tolerance_of,
)
from smpc.models.linear import Model
from smpc.models.parameters import checked_parameters
from smpc.models.vectorise import Vectorised, attempt

# The arguments that a nonlinear model shares with a linear one.
OPTIONS = (
    "state_names",
    "input_names",
    "angles",
    "outputs",
    "delay",
    "dt",
    "C",
    "V",
    "disturbance",
)


class Curvature(NamedTuple):
    """Weights on the mean of [x; acting u] less `nominal`, for what a linearisation leaves out."""

    roots: Array  # (N, n + m, n + m)
    tether: float  # on the square of each entry, in its own size


class NonlinearModel(Model):
    """x⁺ = step(k, x, u, w), with w ~ N(0, I). It is also its own plant.

    `solve` linearises it again and again until the plan stops moving, and the result is a local
    optimum. It needs no guess, but a guess chooses among the optima. In a problem, `A`, `B`, `c`
    and `D` are those of the latest linearisation.

    Parameters
    ----------
    step : function (k, x, u, w)
        For one state or for a batch of them. It keeps no memory.
    n_states, n_inputs, n_noises, horizon : int
    guess : (m,) or (N, m), optional
        The inputs to linearise along first. By default zero.
    state_guess : (n,) or (N+1, n), optional
        The path to begin from, which need not obey the dynamics. In a table by name, the other
        states keep their initial mean.
    jacobians : function (k, x, u), optional
        Returns A and B. Without it they come from finite differences.
    batched : bool, optional
        Whether the functions take a batch. By default both ways are tried.
    measure : function (k, x), optional
        A sensor, in place of `C`. It needs `V`. Each trial then has its own Kalman filter.
    parameters : dict of dict, optional
        Laws as for `Model`, without slopes. `step` or the ODE then takes a last argument p, with a
        value by name for each trial of its batch.
    **options
        `state_names`, `input_names`, `angles`, `outputs`, `delay`, `dt`, `C`, `V` and
        `disturbance`, as for `Model`.

    Attributes
    ----------
    nominal : (states (N+1, n), acting inputs (N, m)) or None
        What it is linearised along. None until it is part of a problem.
    substeps : int or None
        How many Runge-Kutta steps it takes for one step, if it is a differential equation.

    Examples
    --------
    >>> from smpc import NonlinearModel, Problem, solve
    >>> def tank(k, x, u, w):
    ...     return x + u - 0.1 * x**2 + 0.01 * w
    >>> model = NonlinearModel(tank, n_states=1, n_inputs=1, n_noises=1, horizon=5)
    >>> plan = solve(Problem(model, initial_mean=1, R=1, terminal_mean=2))
    >>> plan.means[-1].round(3)
    array([2.])
    """

    guess: Array
    state_guess: Array | None
    nominal: tuple[Array, Array] | None
    accuracy: Accuracy | None
    curvature: Curvature | None
    causes: Causes
    E: Array  # (N, n, unknown causes): the slopes in those
    _measure: Vectorised | None
    _arguments: dict[str, Any]
    _step: Callable[..., Array]
    _jacobians: Vectorised | None
    _noises: int
    sizes: Array  # how far each state and input moves

    def __init__(
        self,
        step: Callable[..., Any],
        *,
        n_states: int,
        n_inputs: int,
        n_noises: int,
        horizon: int,
        guess: Named | None = None,
        state_guess: Named | None = None,
        jacobians: Callable[..., Any] | None = None,
        batched: bool | None = None,
        measure: Callable[..., Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        sizes = {"n_states": n_states, "n_inputs": n_inputs, "n_noises": n_noises}
        n, m, d = (
            checks.whole_number(key, size, int(key != "n_noises"), limits.MAX_DIMENSION)
            for key, size in sizes.items()
        )
        _check_options(step, jacobians, measure, options)
        laws = checked_parameters({} if parameters is None else parameters)
        linear = {key: value for key, value in options.items() if not (measure and key == "V")}
        super().__init__(np.zeros((n, n)), np.zeros((n, m)), horizon=horizon, **linear)
        batched = None if batched is None else checks.flag("batched", batched)
        given = {"step": step, "guess": guess, "jacobians": jacobians, "batched": batched}
        given |= {"state_guess": state_guess, "measure": measure, "parameters": laws}
        causes = Causes(m, self.disturbance, laws)
        vars(self).update(
            guess=named.series("guess", 0 if guess is None else guess, self.input_names, horizon),
            state_guess=None if state_guess is None else _path(state_guess, self),
            parameters=laws,
            causes=causes,
            E=np.zeros((horizon, n, len(causes.sizes))),
            nominal=None,
            accuracy=None,
            curvature=None,
            _arguments={**given, **sizes, "horizon": horizon, **options},
            _step=_batched(self, step, batched, causes),
            _jacobians=None,
            _measure=None,
            _noises=d,
        )
        # With parameters, the slopes in those must be found by differences anyway.
        if jacobians and not laws:
            vars(self).update(_jacobians=Vectorised(_Joined(jacobians), n * (n + m), batched))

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
        substeps: int | None = None,
        batched: bool | None = None,
        **options: Any,
    ) -> NonlinearModel:
        """Integrate dx = ode(t, x, u) dt + D dβ by the Runge-Kutta method, holding the input.

        A step begins with `substeps`, by default 2. They are doubled until the error is far below
        the noise, along the plan and in each simulated trial.

        Over a step the white noise is a constant plus a ramp, with twice D's columns as its
        numbers. That gives an integrator and a double integrator their exact covariance.
        `options` are those of `NonlinearModel`, and `jacobians` are those of the whole step. A
        disturbance's `E` adds to the rates.
        """
        n, dt = (
            checks.whole_number("n_states", n_states, 1, limits.MAX_DIMENSION),
            checks.positive("dt", dt),
        )
        if not callable(ode):
            raise InputError("ode", f"must be a function (t, x, u), got {checks.abridged(ode)}")
        D = Model(np.eye(n), np.zeros((n, 1)), D, W=W, horizon=1).D[0]
        D = D[:, D.any(axis=0)]
        stated = None if substeps is None else checks.whole_number("substeps", substeps, 1)
        flow = RungeKutta(Vectorised(ode, n, batched), D, dt, stated or DEFAULT_SUBSTEPS, stated)
        sizes = {"n_states": n, "n_inputs": n_inputs, "n_noises": 2 * D.shape[1]}
        return cls(flow, dt=dt, **sizes, **options)

    @property
    def n_noises(self) -> int:
        return self._noises

    @property
    def name(self) -> str:
        """That of the user's function."""
        step = self._arguments["step"]
        function = step.ode.function if isinstance(step, RungeKutta) else step
        return str(getattr(function, "__name__", type(function).__name__))

    @property
    def substeps(self) -> int | None:
        return flow.substeps if (flow := flow_of(self)) else None

    @cached_property
    def offset(self) -> Array:
        """c, which has the forecast of the disturbance in it."""
        return self.c

    def sense(self, k: int, states: Array) -> Array:
        if self._measure is None:
            return super().sense(k, states)
        return guarded("measure", self._measure, finite=False)(k, states)

    def step(
        self,
        k: int,
        states: Array,
        inputs: Array,
        noise: Array,
        p: Mapping[str, Any] | None = None,
        d: Array | None = None,
    ) -> Array:
        """The next state, for one trial or a batch.

        By default the parameters `p` have their means, and the unknown disturbance `d` is zero.
        """
        batch = [np.atleast_2d(np.asarray(part, float)) for part in (states, inputs, noise)]
        batch = [np.broadcast_to(part, (len(batch[0]), part.shape[1])) for part in batch]
        batch[1] = self.causes.joined(batch[1], p, d)
        if (flow := flow_of(self)) is None:
            return self._step(k, *batch).reshape(np.shape(states))
        # Outside a problem it knows only its own noise.
        accuracy = self.accuracy or Accuracy(
            tolerance_of(flow.D[None] * np.sqrt(flow.dt), np.ones(self.n_states))
        )
        return checked_step(flow, accuracy, k, *batch).reshape(np.shape(states))

    def replace(self, **changes: Any) -> NonlinearModel:
        """A copy with some of its arguments changed."""
        return NonlinearModel(**self._arguments | changes)

    def __repr__(self) -> str:
        return "Nonlinear" + super().__repr__()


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


def noise_free(model: NonlinearModel, k: int, states: Array, inputs: Array) -> Array:
    """A batch's next states without noise, all with the same substeps. They may not be finite."""
    calm = np.zeros((len(states), model.n_noises))
    return guarded("model", model._step, finite=False)(k, states, inputs, calm)


def unknowns_of(model: Model) -> Disturbance | None:
    """All that acts on the state and has to be estimated: a disturbance, and any parameters."""
    if not isinstance(model, NonlinearModel):
        return model.disturbance if model.disturbance and len(model.disturbance.unknown) else None
    return model.causes.prior._replace(E=model.E) if model.E.size else None


def copy_with(model: NonlinearModel, **attributes: Any) -> NonlinearModel:
    """The same dynamics, of which more is known."""
    twin = copy.copy(model)
    vars(twin).pop("offset", None)
    vars(twin).update(attributes)
    return twin


def flow_of(model: NonlinearModel) -> RungeKutta | None:
    """Its integration, if it is a differential equation."""
    return model._step if isinstance(model._step, RungeKutta) else None


def with_flow(model: NonlinearModel, flow: RungeKutta) -> NonlinearModel:
    return model if flow is model._step else copy_with(model, _step=flow)


def with_sensor(model: NonlinearModel, start: Array) -> NonlinearModel:
    """`model`, knowing how many entries its `measure` has. A call at `start` shows that."""
    if (measure := code_of(model)[2]) is None or model._measure:
        return model
    first = attempt(lambda k, batch: measure(k, batch[0].copy()), 0, (start,))
    if isinstance(first, Exception):
        first = guarded("measure", measure, finite=False)(0, start[None].copy())
    size = np.size(first)
    V = checks.symmetric("V", model._arguments["V"], size, model.horizon)
    return copy_with(model, _measure=Vectorised(measure, size, model._arguments["batched"]), V=V)


def code_of(model: NonlinearModel) -> tuple[Any, Any, Any]:
    """Its step function, its Jacobians and its sensor, as they were given."""
    return model._arguments["step"], model._arguments["jacobians"], model._arguments["measure"]


def same_dynamics(one: NonlinearModel, other: Model) -> bool:
    """Whether they are one model, whatever each is linearised along."""
    return isinstance(other, NonlinearModel) and code_of(one)[0] is code_of(other)[0]


def _path(given: Named, model: Model) -> Array:
    """`state_guess` at each step, with NaN for the states that a table leaves out."""
    names = model.state_names
    path = named.series("state_guess", given, names, model.horizon + 1)
    free = [isinstance(given, Mapping) and given.get(name) is None for name in names]
    return np.where(free, np.nan, path)


def _batched(model: Model, step: Any, batched: bool | None, causes: Causes) -> Callable[..., Array]:
    """`step` for a batch, under its causes and with its angles unwrapped."""
    flow = step if isinstance(step, RungeKutta) else None
    function, batched = (flow.ode.function, flow.ode.batched) if flow else (step, batched)
    if causes.names:
        if not checks.accepts(function, 4 if flow else 5):
            form = "ode(t, x, u, p)" if flow else "step(k, x, u, w, p)"
            cause = f"are given, but the function takes no `p`; write it as {form}"
            raise InputError("parameters", cause)
        function = Tabled(function, causes.names)
    inner, driven = Vectorised(function, model.n_states, batched), causes.names or model.disturbance
    if flow:
        return replace(flow, ode=inner, causes=causes) if driven else flow
    whole: Callable[..., Array] = Driven(inner, causes) if driven else inner
    return Unwrapped(whole, model.turning) if model.angles else whole


def _check_options(step: Any, jacobians: Any, measure: Any, options: dict[str, Any]) -> None:
    if not callable(step):
        raise InputError("step", f"must be a function (k, x, u, w), got {checks.abridged(step)}")
    if not (jacobians is None or callable(jacobians)):
        raise InputError("jacobians", "must be a function (k, x, u) that returns A and B")
    for key in (key for key, value in options.items() if value is not None):
        checks.choice("model", key, OPTIONS)
    if measure is None:
        return
    if not (callable(measure) and checks.accepts(measure, 2)):
        raise InputError("measure", f"must be a function (k, x), got {checks.abridged(measure)}")
    if options.get("C") is not None:
        raise InputError("measure", "takes the place of C; give one of the two")
    if options.get("V") is None:
        raise InputError("V", "is missing: `measure` needs the covariance of its noise")
