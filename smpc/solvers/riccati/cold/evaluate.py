"""The policy that a point leads to: one LQ problem for the spread, and one for the mean."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Indices, Mask, apply
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.cold.point import Point
from smpc.standard.lq import (
    Feedback,
    Terms,
    by_term,
    descent,
    half_gradient,
    riccati,
    roll_out,
    row_terms,
    sensitivities,
    terminal_terms,
)
from smpc.standard.program import Instances, Policies, Program, pick
from smpc.standard.propagation import Spread, follow_spread, outcome

# An evaluation leaves each row at least this share of the `unused` that the last step predicted,
# and a product of at least this share of the barrier weight.
KEPT_UNUSED = 0.5
LEAST_PRODUCT = 0.01


class Trial(NamedTuple):
    """One instance in the course of being solved. Its arrays have no trial axis."""

    program: Program
    law: MeanMap
    instance: Instances
    free: Mask  # the rows that may pull
    least_cost: float  # without the half-spaces and the terminal bound


class Signals(NamedTuple):
    """What some rows limit. A lower and an upper limit share one signal, and the work on it."""

    terms: Terms
    of_row: Indices
    sign: Array

    def total(self, per_row: Array) -> Array:
        return np.asarray(np.bincount(self.of_row, per_row, len(self.terms.step)), float)

    def weighted(self, weights: Array) -> Terms:
        return self.terms.scaled(np.sqrt(self.total(weights)))


class Sweep(NamedTuple):
    """An evaluation. Vectors run over the point's working rows."""

    policy: Policies
    path: Array
    spread: Spread
    feedback: Feedback  # the spread's
    signals: Signals
    weight: Array  # w
    pull: Array  # the λ at which the mean minimises the Lagrangian exactly
    spring: Array  # by how much that falls as the slack grows
    influence: Array  # Z of each signal, with the springs in the mean's cost


def signals_of(program: Program, rows: Indices) -> Signals:
    terms = row_terms(program, rows)
    # Equal rows have equal keys, and the comparison tells apart any others that do.
    key = np.einsum("ji,i->j", terms.a, np.sqrt(np.arange(terms.a.shape[1]) + np.pi))
    order, sign = np.lexsort([np.abs(key), terms.step]), np.copysign(1, key)
    step, a = pick(terms.scaled(sign), order)
    new = np.ones(len(rows), bool)
    new[1:] = (step[1:] != step[:-1]) | (a[1:] != a[:-1]).any(axis=1)
    of_row = np.empty_like(rows)
    of_row[order] = np.cumsum(new) - 1
    return Signals(Terms(step[new], a[new]), of_row, sign)


def bounded_terms(program: Program, basis: Array) -> Terms:
    """The whitened x_N along each column of `basis`."""
    return terminal_terms(program, basis.T @ program.whitening)


def evaluate(trial: Trial, point: Point, last: Sweep) -> tuple[Point, Sweep]:
    """Returns the point too, with its stand-in `unused` made true."""
    program, rows, (pull, room, unused, excess, spare) = trial.program, point.rows, point.factors
    z, cap, signals = trial.instance.z[rows], trial.instance.cap[rows], signals_of(program, rows)
    weight = z**2 * pull / (2 * room)
    added = signals.weighted(weight).then(bounded_terms(program, point.basis))
    feedback = riccati(program, program.spread_root, added)
    spread = follow_spread(program, feedback.gains)

    # Where σ has outgrown its room, scaling λ and s alike keeps w. The mean then makes up for it.
    used = (z * spread.sigma[rows] / room) ** 2
    central = np.minimum(LEAST_PRODUCT * point.barrier() / (pull * room), 0.5)
    growth = np.sqrt(np.maximum(used / (1 - np.maximum(KEPT_UNUSED * unused, central)), 1))
    pull, room, unused = pull * growth, room * growth, np.maximum(1 - used / growth**2, 1e-15)
    factors = point.factors._replace(pull=pull, room=room, unused=unused)

    # Linearised, a row's barrier is a spring on its slack. Springs hold an unstable plant that
    # nothing else does, so that this LQ problem stays well conditioned.
    spring = pull / (room + excess * pull / spare)
    rest = room - excess + excess * np.where(excess > 0, cap - pull - spare, 0) / spare
    forces = pull + spring * (rest - last.policy.slack[rows])
    path, influence = _minimise_mean(trial, last.path, signals, forces, spring)
    policy = outcome(program, path, spread)
    forces = pull + spring * (rest - policy.slack[rows])
    sweep = Sweep(policy, path, spread, feedback, signals, weight, forces, spring, influence)
    return point._replace(factors=factors), sweep


def _minimise_mean(
    trial: Trial, path: Array, signals: Signals, forces: Array, spring: Array
) -> tuple[Array, Array]:
    """A Newton step from `path`, where the rows pull with `forces`. It is exact, and it also
    corrects the last one's rounding. Returns the new path, and the signals' influence.
    """
    (program, law, instance, _, _), (N, _, m) = trial, trial.program.B.shape
    feedback = riccati(program, program.mean_root, signals.weighted(spring / 2).then(law.penalty))
    slopes = half_gradient(program, path)
    step, a = signals.terms.scaled(signals.total(signals.sign * forces / 2))
    np.add.at(slopes, step, a)
    eta = descent(program, feedback, slopes)[0].ravel()

    influence = by_term(sensitivities(program, feedback, signals.terms.then(law.pins))[0])
    influence, pinned = influence[: len(step)], influence[len(step) :]
    if len(pinned):
        miss = law.reachable @ (instance.target - path[N, m + program.pinned])
        basis, R = np.linalg.qr(pinned.T)
        eta += basis @ (
            np.linalg.solve(R.T, law.pins.a[:, m + program.pinned] @ miss) - eta @ basis
        )
        influence = influence - (influence @ basis) @ basis.T
    offsets = path[:N, :m] - apply(feedback.gains, path[:N, m:])
    offsets += apply(feedback.factors, eta.reshape(N, m))
    return roll_out(program, feedback, instance.mean, offsets), influence
