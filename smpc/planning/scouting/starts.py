"""The paths that descents begin from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array
from smpc.models.linearisation import rolled_out
from smpc.models.nonlinear import NonlinearModel
from smpc.problem.decomposition import Entry
from smpc.problem.input_ranges import input_range
from smpc.problem.statement import Problem

# Each start's jitter, as a share of the inputs' range, and whether its states follow from them.
STARTS = ((0.1, True), (0.1, False), (0.5, True), (0.5, False), (0.9, True), (0.9, True))
# A run that strays this many times as far as the problem's own distances is no start.
ASTRAY = 30


class Start(NamedTuple):
    """A path that need not obey the dynamics, and the size of a small change of each input."""

    states: Array
    inputs: Array
    nudges: Array


def near(problem: Problem, states: Array, inputs: Array) -> Start:
    """That path, moved a little. On a saddle, such as a car at rest, no slope shows the way."""
    nudges = 0.1 * _ranges(problem)[1]
    return Start(states, inputs + 0.3 * nudges * _jitter(inputs.shape, 0), nudges)


def from_nothing(problem: Problem) -> Iterator[Start]:
    """Jittered inputs, with where they lead bent onto the target, or with a straight line to it."""
    model, start, (middle, widths) = problem.model, problem.initial_mean, _ranges(problem)
    assert isinstance(model, NonlinearModel)
    signals, units = problem.halfspaces.signals, problem.halfspaces.frame.units
    share = np.linspace(0, 1, problem.horizon + 1)[:, None]
    target = np.nan * start if problem.terminal_mean is None else problem.terminal_mean
    weighed = np.diag(problem.Q[-1] + problem.QN) > 0
    aim = np.where(np.isnan(target), np.where(weighed, problem.reference[-1], start), target)
    for i, (size, follows) in enumerate(STARTS):
        inputs = middle + size * widths * _jitter(middle.shape, i)
        states = start + share * (aim - start)
        if follows:
            try:
                run = rolled_out(model, start, signals.delayed(inputs, model.delay), "")[1]
            except InputError:
                run = states
            if (np.ptp(run, axis=0) < ASTRAY * problem.horizon * units.states).all():
                states = run + share * np.nan_to_num(target - run[-1])
        yield Start(states, inputs, 0.1 * widths)


def _ranges(problem: Problem) -> tuple[Array, Array]:
    """The middle of the inputs at each step, and how far each may go from it."""
    model = problem.model
    assert isinstance(model, NonlinearModel)
    usual = model.guess if problem.input_reference is None else problem.input_reference
    middle, half = input_range([Entry(given, model) for given in problem.constraints], usual)
    free, widths = problem.halfspaces.frame.units.inputs / problem.horizon, np.median(half, axis=0)
    return middle, np.where(np.isfinite(widths) & (widths > 0), widths, free)


def _jitter(shape: tuple[int, ...], which: int) -> Array:
    """Slow waves between -1 and 1, unlike for each input and start, and alike on any machine."""
    time, index = np.linspace(0, 2 * np.pi, shape[0])[:, None], np.arange(shape[1]) + 1
    pace, phase = (np.modf(np.sqrt(root) * (index + 7 * which))[0] for root in (2, 3))
    return np.sin((0.5 + 2 * pace) * time + 2 * np.pi * phase)
