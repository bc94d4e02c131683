"""The standard form that all solvers read and write.

A `Program` is what a batch of trials has in common, and `Instances` is what differs between
them. Both are plain arrays.
"""

from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from smpc.linalg import Array, Indices, Mask
from smpc.units import Units


class Size(NamedTuple):
    """The dimensions of a program, known before it is built."""

    steps: int
    states: int
    inputs: int
    noises: int  # independent ones, at each step
    rows: int
    bounded: int  # the states under the terminal covariance bound


class Rows(NamedTuple):
    """Half-spaces aᵀμ + z σ ≤ b on [x_k; u_k], ordered by step. The `direct` ones come last."""

    step: Indices
    a: Array
    b: Array
    floor: Array  # variance that no policy changes: the estimation error's
    resolution: Array
    sharpness: Array  # the resolution that it would have near zero, which sets the least σ
    direct: Mask  # whether u_k bears on it


class Program(NamedTuple):
    """Steering under state feedback. With a sensor, the "state" here is the estimate.

    Covariances and weights are held as lower-triangular roots: L stands for L Lᵀ. Weights are on
    s_k = [u_k; x_k]. Their input block is definite, but for step N, which has no input. The mean
    costs |Lᵀs − centre|² + priceᵀs + extra_cost at each step, and the spread tr(LᵀCov(s) L).

    States and inputs are measured from `origin`, so that no tolerance depends on where that lies.
    """

    A: Array
    B: Array
    c: Array
    noise: Array  # (N+1, n, n): what is added to x_k, the initial covariance first
    mean_root: Array  # (N+1, m+n, m+n)
    spread_root: Array
    centre: Array  # (N+1, m+n)
    price: Array  # (N+1, m+n)
    extra_cost: Array  # (N+1,): what no policy changes, such as the estimation error's cost
    rows: Rows
    pinned: Indices  # (t,): the states that have a terminal mean
    target: Array  # (t,): its nominal value
    whitening: Array  # (r, n): T, with the terminal bound on T Cov(x_N) Tᵀ. Nominally that is I.
    units: Units
    origin: Units  # (N+1, n) and (m,)
    grain: Array  # (n,): what rounding leaves of a state in the user's coordinates

    @property
    def origin_cost(self) -> float:
        """The price of the origin, which the cost here leaves out."""
        (states, inputs), m = self.origin, len(self.origin.inputs)
        return float(self.price[:, :m].sum(axis=0) @ inputs + np.vdot(self.price[:, m:], states))


class Instances(NamedTuple):
    """The data of each trial. Every array's first axis is the trial.

    `cap` bounds each row's multiplier. A hard row's is infinite. A finite one makes the row soft:
    it adds cap · max(0, z σ − slack) to the cost in place of having to hold. Zero removes it.
    """

    mean: Array
    z: Array
    cap: Array
    target: Array
    bound: Array  # on the terminal covariance, whitened


class Dynamics(NamedTuple):
    """Each trial's own A, B and c, in place of its program's. The first axis is the trial."""

    A: Array
    B: Array
    c: Array


class Status(IntEnum):
    """How a solve ended."""

    SOLVED = 0
    INFEASIBLE = 1
    FAILED = 2


_FAILED = int(Status.FAILED)


class Policies(NamedTuple):
    """u_k = v_k + K_k (x_k − μ_k) and its outcome. Every array's first axis is the trial."""

    feedforward: Array
    gains: Array
    means: Array
    slack: Array  # b − aᵀμ
    sigma: Array
    terminal_cov: Array  # whitened
    cost: Array  # without the soft rows' penalty
    magnitude: Array  # the sum of the sizes of the cost's terms, which may cancel


class Answers(NamedTuple):
    """A solver's reply. A policy means something only where the status is SOLVED."""

    policies: Policies
    status: Indices
    iterations: Indices


def empty_answers(program: Program, trials: int) -> Answers:
    """Room for the answers to `trials` instances, all marked as failed."""
    (N, n, m), p, r = program.B.shape, len(program.rows.b), len(program.whitening)
    shapes = (trials, N, m), (trials, N, m, n), (trials, N + 1, n), (trials, p), (trials, p)
    policies = Policies._make(map(np.zeros, (*shapes, (trials, r, r), trials, trials)))
    iterations = np.zeros(trials, np.int64)
    return Answers(policies, iterations + _FAILED, iterations)


def penalty(policies: Policies, z: Array, cap: Array) -> Array:
    """What each policy pays for its soft rows."""
    excess = np.maximum(z * policies.sigma - policies.slack, 0)
    return (np.where(np.isfinite(cap), cap, 0) * excess).sum(axis=-1)


def feedback_only(program: Program, gains: Array) -> Policies:
    """A batch of one policy with these `gains`, and with zero means and feed-forward inputs."""
    return empty_answers(program, 1).policies._replace(gains=np.array([gains]))


Table = TypeVar("Table", bound=tuple[Any, ...])


def pick(table: Table, index: Any) -> Table:
    """Index every array of a named tuple along its first axis."""
    return type(table)(*(column[index] for column in table))


def put(table: Table, index: Any, values: Table) -> None:
    """Assign to every array of a named tuple along its first axis."""
    for column, value in zip(table, values, strict=True):
        column[index] = value
