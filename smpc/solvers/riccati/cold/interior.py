"""One predictor-corrector step of the interior-point method.

Each row has one unknown, ξ = dλ/λ + ds/s. The mean's response splits it into those two parts,
their difference moves w, and H turns that into the change of σ. In the point's basis Λ = I.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from smpc.linalg import Array
from smpc.solvers.riccati.cold.curvature import curvature, entries, pack, unpack
from smpc.solvers.riccati.cold.evaluate import Sweep, Trial, bounded_terms
from smpc.solvers.riccati.cold.point import Factors, Point

# The most that a step multiplies an unknown by.
MAX_GROWTH = 100.0


class Direction(NamedTuple):
    change: Factors  # relative
    pull: Array  # dΛ
    room: Array  # dG
    longest: float  # the step that reaches a cone's boundary


class Step(NamedTuple):
    point: Point
    length: float
    error: float  # of the stand-ins before it, in barrier weights
    grip: Array  # the share of each row's margin that is owed to its own pull, if that is falling


def advance(trial: Trial, point: Point, sweep: Sweep, caution: float) -> Step:
    """The step leaves at least `caution` of the barrier weight, and twice that of each factor."""
    system, barrier = _System(trial, point, sweep), point.barrier()
    identity, room = np.eye(len(point.basis)), np.diag(point.terminal)
    first = system.direction(0.0)
    length = min(first.longest, 1.0)
    predicted = point.factors.moved(length, first.change).products()
    predicted += np.vdot(identity + length * first.pull, room + length * first.room)
    # The barrier must not outrun the stand-ins' error, or the steps jam at the boundary.
    error = system.error / point.products()
    share = max((predicted / point.products()) ** 2, caution, 0.1 * error)

    change, pull_step, room_step, longest = system.direction(min(share, 1) * barrier, first)
    length = min((1 - 2 * caution) * longest, 1.0)
    factors = point.factors.moved(length, change)
    factors = factors._replace(unused=np.minimum(factors.unused, 1))
    root = np.linalg.cholesky(identity + length * pull_step)
    terminal, rotation = np.linalg.eigh(root.T @ (room + length * room_step) @ root)
    moved = Point(point.rows, factors, point.basis @ root @ rotation, terminal)
    return Step(moved, length, error, np.where(change.pull < -0.5, system.grip, np.inf))


class _System:
    """The linearised central path, factored."""

    def __init__(self, trial: Trial, point: Point, sweep: Sweep) -> None:
        program, _, instance, _, _ = trial
        self.point, self.sweep, signals = point, sweep, sweep.signals
        (pull, room, unused, excess, spare), rows = point.factors, point.rows
        k, distinct, (a, b, _) = len(rows), len(signals.terms.step), entries(len(point.basis))
        self.shortfall = np.where(excess > 0, instance.cap[rows] - pull - spare, 0)
        self.G = point.basis.T @ (instance.bound - sweep.policy.terminal_cov) @ point.basis
        self.error = float(np.abs(sweep.pull - pull) @ (pull / sweep.spring))
        self.error += np.abs(self.G - np.diag(point.terminal)).sum()

        # Moving the springs' rest lengths by d adds U d to dλ/λ, and ξ moves them by s ξ.
        M, signed = sweep.influence @ sweep.influence.T, signals.sign * sweep.spring
        self.U = U = M[signals.of_row][:, signals.of_row]
        U *= -signed / 2
        U *= (signed / pull)[:, None]
        U.flat[:: k + 1] += sweep.spring / pull

        # `weights` takes ξ to each signal's dw, the sum of its rows' w (2 dλ/λ − ξ).
        self.H = H = curvature(program, sweep, signals.terms, bounded_terms(program, point.basis))
        self.source = np.concatenate([signals.of_row, np.arange(distinct, len(H))])
        net = signals.total(sweep.weight * signed / pull)
        weights = net[:, None] * M[:, signals.of_row] * (-signed * room)
        own = 2 * sweep.spring * room / pull - 1
        weights[signals.of_row, np.arange(k)] += sweep.weight * own

        # The rows' equations are those of their products, times `unused`. Then come those of Λ G.
        self.gain = (instance.z[rows] / room) ** 2
        self.damping = (point.terminal[a] + point.terminal[b]) / 2
        J = np.hstack([H[:, :distinct] @ weights, H[:, distinct:]])[self.source]
        J[:k] *= self.gain[:, None]
        J[:k, :k] -= U * np.outer(2 * (1 - unused), room)
        J.flat[:: len(J) + 1] += np.concatenate([2 - unused, self.damping])
        self.scale = 1 / np.maximum(J.max(axis=1), -J.min(axis=1))
        J *= self.scale[:, None]
        self.factored = dgetrf(J.T, overwrite_a=True)[:2]

        own_spread = self.gain * sweep.weight * H.diagonal()[signals.of_row] / unused
        self.grip = 1 - U.diagonal() * room + own_spread

    def direction(self, target: float, first: Direction | None = None) -> Direction:
        """Aim every product at `target`, less the second-order term of the `first` direction."""
        point, sweep, r = self.point, self.sweep, len(self.G)
        (pull, room, unused, excess, spare), soft = point.factors, point.factors.excess > 0
        wanted = target / (pull * room * unused) - 1
        wanted_soft = target / np.where(soft, excess * spare, 1) - 1
        wanted_G = target * np.eye(r)
        if first:
            d, length = first.change, min(first.longest, 1.0)
            wanted -= length * (d.pull * d.room + (d.pull + d.room) * d.unused)
            wanted_soft -= length * d.excess * d.spare
            wanted_G -= length * (first.pull @ first.room + first.room @ first.pull) / 2

        k, of_pull = len(pull), sweep.pull / pull - 1 - self.U @ (excess * wanted_soft)
        weights = sweep.signals.total(2 * sweep.weight * of_pull)
        shrinkage = (self.H[:, : len(weights)] @ weights)[self.source]
        of_rows = unused * wanted + 2 * (1 - unused) * of_pull - self.gain * shrinkage[:k]
        right = np.concatenate([of_rows, pack(wanted_G - self.G) - shrinkage[k:]])
        solution = dgetrs(*self.factored, right * self.scale, trans=1)[0]

        xi, of_terminal = solution[:k], solution[k:]
        of_pull += self.U @ (room * xi)
        of_spare = soft * (self.shortfall - pull * of_pull) / spare
        change = Factors(of_pull, xi - of_pull, wanted - xi, wanted_soft - of_spare, of_spare)
        change.excess[~soft] = 0
        pull_step = unpack(of_terminal, r)
        room_step = wanted_G - np.diag(point.terminal) - unpack(self.damping * of_terminal, r)

        scale = np.sqrt(np.outer(point.terminal, point.terminal))
        values = np.linalg.eigvalsh([pull_step, room_step / scale])
        rates = np.concatenate([change.pull, change.room, values[0], *change[2:], values[1]])
        fastest = max(-rates.min(), rates[: 2 * k + r].max() / MAX_GROWTH, 1e-9)
        return Direction(change, pull_step, room_step, 1 / fastest)
