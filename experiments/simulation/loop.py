"""The closed loop. Every trial of every controller runs through `simulate`."""

import copy
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from experiments.simulation.noise import Noise, parameters_of
from experiments.user_code.failures import describe_failure
from plants.comparison import drawn_disturbance, driver
from smpc import Controller, InfeasibleError, InputError, Plant, Problem, SolverError
from smpc.arguments.checks import describe
from smpc.feedback.counts import COUNTS
from smpc.linalg import Array, Indices, Mask, apply, root
from smpc.models.angles import nearest

# Beyond this a trial has diverged. Its cost's variance, a fourth power, would soon overflow.
RUNAWAY = 1e60


class Trajectories(NamedTuple):
    """A batch of closed-loop runs. A run that diverged is NaN from there on.

    Attributes
    ----------
    states : (trials, N+1, n)
    inputs : (trials, N, m)
    diverged_at : (trials,)
        The first step whose state or input is NaN, or -1.
    """

    states: Array
    inputs: Array
    diverged_at: Indices


@np.errstate(over="ignore", invalid="ignore")
def simulate(
    problem: Problem,
    plant: Plant,
    controller: Controller,
    noise: Noise,
    *,
    name: str,
    forecasts: Mapping[int, Any] | None = None,
    after_control: Callable[[], None] | None = None,
) -> Trajectories:
    """Run a batch of trials. `name` is the controller's, for error messages.

    The loop applies the model's delay, so the plant gets the input that acts. It unwraps angles.
    A controller that has `update` is told each step's `forecasts`, but for step 0's.
    """
    model, trials = problem.model, len(noise.initial)
    N, n, m = model.B.shape
    states, inputs = np.empty((trials, N + 1, n)), np.empty((trials, N, m))
    sensor_noise = noise.sensor if model.V is None else apply(root(model.V), noise.sensor)
    x = states[:, 0] = problem.initial_mean + apply(root(problem.initial_cov), noise.initial)
    alive, before = (
        np.ones(trials, bool),
        np.tile(problem.halfspaces.signals.initial_input, (trials, 1)),
    )
    longest = model.delays.max()
    under_way = deque(before.copy() for _ in range(longest))
    lags = longest - model.delays, np.arange(m)
    disturbance = drawn_disturbance(plant)
    paths = disturbance.draw(noise.disturbance) if disturbance else None
    advance = driver(plant, parameters_of(plant, noise.parameters), paths)

    for k in range(N):
        y = model.sense(k, x) + (0 if model.V is None else sensor_noise[:, k])
        if solve_counts(controller):
            y[~alive] = np.nan  # Spares it the re-solves of trials that are over.
        if k and forecasts and k in forecasts and hasattr(controller, "update"):
            _tell(f"controller `{name}`", controller, k, forecasts[k])
        u = checked_step(f"controller `{name}`", controller.step, k, (trials, m), y)
        if after_control:
            after_control()
        under_way.append(_record(inputs[:, k], u, alive, stand_in=np.zeros(m)))
        acting = np.stack(under_way, axis=1)[:, *lags] if np.ptp(model.delays) else under_way[0]
        w = noise.process[:, k].copy()
        under_way.popleft()
        x = checked_step("plant", advance, k, (trials, n), x.copy(), acting, w)
        x = nearest(x, states[:, k], model.turning)
        x = _record(states[:, k + 1], x, alive, stand_in=problem.initial_mean)

    steps_run = np.isfinite(inputs[:, :, 0]).sum(axis=1)
    return Trajectories(states, inputs, np.where(alive, -1, steps_run))


def _tell(who: str, controller: Any, k: int, news: Mapping[str, Any]) -> None:
    try:
        controller.update(**copy.deepcopy(news))
    except Exception as error:
        raise InputError(who, f"before step {k} its update {describe_failure(error)}") from error


def solve_counts(controller: Controller) -> dict[str, Indices]:
    """A re-solving controller's counts for the current batch. Any other has none."""
    counts = getattr(controller, "solves", None)
    return counts if isinstance(counts, dict) and counts.keys() >= set(COUNTS) else {}


def _record(slot: Array, values: Array, alive: Mask, stand_in: Array) -> Array:
    """Write `values` to `slot`, and strike the trials that diverge from `alive`.

    The values are returned with `stand_in` for those trials, so that a user's code never meets
    a NaN that it might raise on.
    """
    sound = np.abs(values) < RUNAWAY
    if not sound.all():
        alive &= sound.all(axis=1)
    slot[...] = values
    if not alive.all():
        slot[~alive] = np.nan
        values[~alive] = stand_in
    return values


def checked_step(
    who: str, step: Callable[..., Array], k: int, shape: tuple[int, int], *arguments: Array
) -> Array:
    """A copy of what `step` returns. If that goes wrong, say at which step."""
    try:
        returned = step(k, *arguments)
    except (InfeasibleError, SolverError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(who, f"at step {k} it {describe_failure(error)}") from error
    try:
        values = np.asarray(returned)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        got = f"{values.dtype} values" if values.ndim else type(returned).__name__
        raise InputError(who, f"at step {k} it must return real numbers, but returned {got}")
    if values.shape != shape and (*values.shape, 1) != shape:
        expected = "one row a trial, shape {}×{}".format(*shape)
        raise InputError(who, f"at step {k} it must return {expected}; got {describe(values)}")
    return np.array(values, float, order="C").reshape(shape)
