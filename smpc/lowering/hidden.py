"""The model with the hidden states that turn every signal into a function of one step.

The long state is [x; the unknown disturbance, then any parameters less their means; past inputs,
the latest first; running sums].
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smpc.linalg import Array, Indices, apply, product_without_dust
from smpc.lowering.kalman import KalmanFilter, kalman_filter
from smpc.models.linear import Model
from smpc.models.nonlinear import unknowns_of
from smpc.problem.frame import Frame
from smpc.problem.halfspaces import HalfSpaces
from smpc.problem.signals import Signals, hidden_counts
from smpc.units import Units


@dataclass(frozen=True, eq=False)
class Augmented:
    """A problem's dynamics on the long state, which begins with the user's own.

    Attributes
    ----------
    model : Model
        It has no delay and no disturbance. Its noise is the user's, then the disturbance's.
    origin : (N+1, long state), (m,)
        The frame's. That of a running sum moves with the step.
    grain : (long state,)
    maps : (N+1, signals, long state + m)
        The signals as linear functions of [long state; u].
    disturbance : slice
        Where the unknown disturbance and the parameters lie in the long state.
    acting : (m,)
        Where the input that acts lies in [long state; u].
    measured : int
        How many states are measured exactly, if that takes a filter to estimate the rest.
    """

    model: Model
    initial_mean: Array
    initial_cov: Array
    units: Units
    origin: Units
    grain: Array
    maps: Array
    disturbance: slice
    acting: Indices
    measured: int = 0

    @cached_property
    def kalman(self) -> KalmanFilter | None:
        return kalman_filter(self.model, self.initial_cov, self.measured)

    @property
    def driving(self) -> Indices:
        """Where the user's own states, and then the input that acts, lie in [u; long state]."""
        size, m = self.model.B.shape[1:]
        return (np.r_[: self.disturbance.start, self.acting] + m) % (size + m)

    @property
    def arguments(self) -> Indices:
        """Where those lie in [long state; u], followed by the unknown causes."""
        return np.r_[: self.disturbance.start, self.acting, self.disturbance]

    def blind(self) -> "Augmented":
        """The same with a sensor that tells nothing, which leaves a policy only fixed inputs."""
        own, C = self.model, np.zeros((1, self.model.n_states))
        model = Model(
            own.A,
            own.B,
            own.D,
            horizon=own.horizon,
            c=own.c,
            C=C,
            V=1.0,
            state_names=own.state_names,
        )
        return replace(self, model=model, measured=0)

    def directions(self, rows: HalfSpaces) -> Array:
        """Each row's `a` on [long state; u]."""
        if len(rows.signals.columns) == 2 and self.maps.shape[1] == self.maps.shape[2]:
            return rows.a.copy()
        a = np.empty((len(rows), self.maps.shape[2]))
        order = np.argsort(rows.step, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(rows.step[order])) + 1) if len(a) else ():
            a[own] = product_without_dust(rows.a[own], self.maps[rows.step[own[0]]])
        return a


def augment(signals: Signals, initial_mean: Array, initial_cov: Array, frame: Frame) -> Augmented:
    model, counts = signals.model, hidden_counts(signals)
    N, n, m = model.B.shape
    ends = (n + np.cumsum([0, *counts])).tolist()
    d, past, sums = map(slice, ends, ends[1:])
    size = ends[-1]
    eye = np.eye(size + m)
    # The input of each lag, from u_k itself on, as rows on [long state; u].
    lags = np.concatenate([eye[size:], eye[past]]).reshape(-1, m, size + m)
    maps = _maps(signals, eye[:n], lags, eye[sums])
    acting = np.where(model.delays, past.start + (model.delays - 1) * m, size) + np.arange(m)
    origin, grain = np.zeros((N + 1, size)), np.zeros(size)
    origin[:, :n], origin[:, past] = (
        frame.origin.states,
        np.tile(frame.origin.inputs, len(lags) - 1),
    )
    for k in range(N if signals.totals else 0):
        point = np.append(origin[k], frame.origin.inputs)
        origin[k + 1, sums] = apply(maps[k, signals.columns["total"]], point)
    grain[:n], units = frame.grain.states, frame.units
    shared = Units(origin, frame.origin.inputs), grain, maps, d, acting
    if size == n and model.disturbance is None:
        return Augmented(model, initial_mean, initial_cov, units, *shared)

    step, c = np.zeros((N, size, size + m)), np.zeros((N, size))
    step[:, :n], c[:, :n] = model.A @ eye[:n] + model.B @ eye[acting], model.offset
    step[:, past] = lags[:-1].reshape(-1, size + m)
    if signals.totals:
        step[:, sums] = maps[:N, signals.columns["total"]]
    mean, cov = np.zeros(size), np.zeros((size, size))
    mean[:n], cov[:n, :n] = initial_mean, initial_cov
    mean[past] = np.tile(signals.initial_input, len(lags) - 1)
    noises = model.D.shape[2]
    noise = np.zeros((N, size, noises + counts[0]))
    noise[:, :n, :noises] = model.D
    sizes = np.concatenate([units.states, np.ones(size - n)])
    sizes[past] = np.tile(units.inputs, len(lags) - 1)
    sizes[sums] = signals.sizes(units)[len(signals.names) - counts[2] :]

    C, V, measured, names = model.C, model.V, 0, []
    if disturbance := unknowns_of(model):
        unknown = disturbance.unknown
        step[:, :n, d], step[:, d, d] = (
            disturbance.E[..., unknown],
            np.diag(disturbance.decay[unknown]),
        )
        cov[d, d] = disturbance.cov[np.ix_(unknown, unknown)]
        noise[:, d, noises:] = disturbance.roots()[1]
        sizes[d] = np.sqrt(np.diag(disturbance.cov + disturbance.W)[unknown])
        names = [disturbance.names[i] for i in unknown]
        if C is None:
            C, V, measured = np.eye(n), np.zeros((n, n)), n
    names += [f"{name}[k-{lag}]" for lag in range(1, len(lags)) for name in model.input_names]
    names += [total.name for total in signals.totals]
    long = Model(
        step[..., :size],
        step[..., size:],
        noise,
        horizon=N,
        c=c,
        C=None if C is None else C @ eye[:n, :size],
        V=V,
        state_names=_distinct([*model.state_names, *names]),
    )
    return Augmented(long, mean, cov, Units(sizes, units.inputs), *shared, measured)


def _maps(signals: Signals, states: Array, lags: Array, sums: Array) -> Array:
    model, columns = signals.model, signals.columns
    shape = model.horizon + 1, len(signals.names), states.shape[1]
    if len(columns) == 2:
        return np.broadcast_to(np.concatenate([states, lags[0]]), shape)
    maps = np.zeros(shape)
    maps[:, columns["state"]], maps[:-1, columns["input"]] = states, lags[0]
    if "input_rate" in columns:
        maps[:-1, columns["input_rate"]] = lags[0] - lags[1]
    if "output" in columns and model.outputs:
        C, D, _ = model.outputs
        maps[: len(C), columns["output"]] = C @ states + (
            0 if D is None else D @ lags[model.delays, np.arange(model.n_inputs)]
        )
    for i, (_, kind, weights) in enumerate(signals.totals):
        running = maps[:, columns["total"].start + i]
        running[:] = sums[i]
        running[: len(weights)] += np.einsum(
            "ks,ksw->kw", weights, maps[: len(weights), columns[kind]]
        )
    return maps


def _distinct(names: list[str]) -> list[str]:
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "'"
        seen[name] = None
    return list(seen)
