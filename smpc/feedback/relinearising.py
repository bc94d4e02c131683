"""Linearise a nonlinear model again, along each trial's own plan."""

import numpy as np

from smpc.linalg import Array, apply
from smpc.lowering.lowered import Lowered
from smpc.models.linearisation import with_slopes
from smpc.models.nonlinear import NonlinearModel
from smpc.standard.program import Dynamics, Policies, Program


@np.errstate(over="ignore", invalid="ignore")
def along_plans(
    lowered: Lowered,
    program: Program,
    start: int,
    states: Array,
    plans: Policies,
    pushes: Array | None = None,
) -> Dynamics:
    """The dynamics of `program`, which begins at step `start`, about where `plans` lead.

    Each plan's feedback drives the nonlinear model from its trial's state and estimates, without
    noise. The hidden states stay linear, and the noise stays that of the first linearisation. A
    trial whose path is not finite gets dynamics that are not. A new forecast adds `pushes`.
    """
    problem, model, arguments = lowered.problem, lowered.problem.model, lowered.long.arguments
    assert isinstance(model, NonlinearModel)
    (steps, size, _), n, trials = program.B.shape, model.n_states, len(states)
    slopes = np.tile(np.concatenate([program.A, program.B], axis=2), (trials, 1, 1, 1))
    c, (centres, rest) = np.tile(program.c, (trials, 1, 1)), program.origin
    none = 0 * model.causes.sizes
    origin = np.concatenate([centres[0, :n], rest, none])
    for j in range(steps):
        inputs = plans.feedforward[:, j] + apply(plans.gains[:, j], states - plans.means[:, j])
        point = np.concatenate([states, inputs], axis=1)
        own = point[:, arguments]
        lost = ~np.isfinite(own.sum(axis=1))
        given = own + origin
        # The user's code never meets a NaN that it might raise on.
        given[lost] = np.concatenate([problem.initial_mean, model.guess[0], none])
        following, found = with_slopes(model, start + j, given[:, :n], given[:, n:])
        following = following - origin[:n] + (0 if pushes is None else pushes[j])
        following[lost] = np.nan
        slopes[:, j, :n][..., arguments] = found
        c[:, j, :n] = following - apply(found, own)
        states = np.hstack([following, apply(slopes[0, j, n:], point) + program.c[j, n:]])
    return Dynamics(slopes[..., :size].copy(), slopes[..., size:].copy(), c)
