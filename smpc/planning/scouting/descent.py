"""From any path to a locally optimal one that obeys a nonlinear model, without noise.

The dynamics may give way by d, at the cost λᵀd + ρ|d|²/2, so that every round has an answer. A
round is Newton's step on that augmented Lagrangian, damped as Levenberg and Marquardt do. Once the
rounds gain little, λ takes up ρd, and ρ rises unless d has halved.
"""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, apply, square
from smpc.models.nonlinear import NonlinearModel
from smpc.planning.scouting.terrain import Terrain
from smpc.solvers.paths import Give, PathProgram, defects, excesses, path_cost

MOST_ROUNDS = 300
# The first ρ and the largest, for a typical step's cost and each state's range.
STIFFNESS, STIFFEST = 1e4, 1e11
# It ends once d is below this share of each range, and a round gains only this share of the cost.
OBEYED, STALLED = 1e-5, 1e-5
# λ moves when a round gains less than this share of ρ|d|².
RIPE = 0.3
# Newton's step takes this much of the dynamics' concavity. All of it would need more damping.
CONCAVITY = 0.9


class Found(NamedTuple):
    """Where a descent has ended.

    Attributes
    ----------
    model : with the substeps that the path needs
    states, inputs : (N+1, n), (N, m)
    sizes : (n + m,)
    curvature : (N, n + m, n + m)
        Roots of the convex part of what the dynamics add to the cost's Hessian.
    fault : float
        Its largest defect or violation, as a share of the range. Zero if it has none to speak of.
    """

    model: NonlinearModel
    states: Array
    inputs: Array
    sizes: Array
    curvature: Array
    route: Array | None
    cost: float
    fault: float
    rounds: int


class Trial(NamedTuple):
    """A round's path, the fall that it predicts, and the share of that which comes true."""

    path: Array
    defects: Array
    gain: float
    ratio: float
    pulls: Array  # λ + ρd, as predicted


class Descent:
    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._path = terrain, terrain.first
        terrain.integrate_well(self._path)
        self._defects = terrain.defects(self._path)
        self._prices = self._pulls = np.zeros(self._defects.shape)
        self._linearise()
        program, sizes = self._ground.program, terrain.sizes
        typical = ((program.mean_root * sizes[:, None]) ** 2).sum() + np.sum(
            abs(program.price) @ sizes
        )
        self._unit, self._rho, self._damping = typical / len(program.A), STIFFNESS, 1.0
        self._inside: Array | None = None  # the first path that met the firm rows
        self._last_gain, self._last_miss, self._concave = 0.0, np.inf, False

    def run(self) -> Found:
        rounds = 0
        while rounds < MOST_ROUNDS and self._can_go_on():
            rounds, trial = rounds + 1, self._try()
            cost = path_cost(self._ground.program, self._ground.limits, self._path)
            # Near a saddle the gains are small too, but the program is not convex.
            least = STALLED * (abs(cost) + 1e-6 * self._unit) * (1e-3 if self._concave else 1)
            flat = trial.gain < least
            if trial.ratio > 0.05:
                self._path, self._defects, self._pulls = trial.path, trial.defects, trial.pulls
                self._inside = self._path if self._inside is None else self._inside
                eased = max(0.2, 1 - (2 * min(trial.ratio, 1) - 1) ** 3)
                self._damping = max(eased * self._damping, 1e-8)
            elif not flat:
                self._damping = max(5 * self._damping, 1e-3)
                continue
            if flat and np.abs(self._misses).max() < OBEYED:
                break
            self._tighten(trial, flat)
            if rounds % 4 == 0 and self._terrain.dynamics.model.substeps:
                self._terrain.integrate_well(self._path)
                self._defects = self._terrain.defects(self._path)
            self._linearise()
        return self._found(rounds)

    def _can_go_on(self) -> bool:
        defined = np.isfinite(self._ground.program.c).all()
        return bool(defined and self._rho <= STIFFEST and self._damping < 1e3 * STIFFEST)

    @property
    def _misses(self) -> Array:
        return self._defects / self._terrain.own_sizes[: self._terrain.n]

    @property
    def _give(self) -> Give:
        sizes = self._terrain.own_sizes[: self._terrain.n]
        return Give(self._prices, self._rho * self._unit / sizes**2)

    def _linearise(self) -> None:
        terrain = self._terrain
        self._ground = terrain.about(self._path, self._defects)
        points = terrain.points(self._path)
        self._convex, concave = terrain.dynamics.curvature(points, terrain.own_sizes, -self._pulls)
        self._curvature = np.zeros(self._ground.program.mean_root.shape)
        own = np.ix_(np.arange(len(points)), terrain.driving, terrain.driving)
        self._curvature[own] = square(self._convex) - CONCAVITY * square(concave)

    def _try(self) -> Trial:
        (program, limits, _), start, n = self._ground, self._path, self._terrain.n
        quadratic = PathProgram(program, limits, start, self._curvature, self._give, self._unit)
        needed, misses = quadratic.convex_from(self._damping), defects(program, start)
        self._damping, self._concave = needed, needed > max(self._damping, 1e-3) or needed > 0.1
        if (path := quadratic.solve(self._damping, misses)) is None:
            self._damping *= 100
            return Trial(start, self._defects, np.inf, 0, self._pulls)
        true, expected = self._terrain.defects(path), defects(program, path)[:, :n]
        pulls = self._prices + self._give.weight * expected
        if (
            self._inside is None
            and (excesses(program, limits, start)[np.isinf(limits.cap)] > 0).any()
        ):
            return Trial(path, true, np.inf, 0.5 * np.isfinite(true).all(), pulls)

        before, move = self._merit(start, self._defects), path - start
        gain = (
            before - self._merit(path, expected) - np.vdot(move, apply(self._curvature, move)) / 2
        )
        gain = max(float(gain), 1e-300)
        trial = Trial(path, true, gain, (before - self._merit(path, true)) / gain, pulls)
        if not -np.inf < trial.ratio < 0.5:
            return trial
        # In a curved valley, aim off by what the linear model has just missed.
        misses[:, :n] += true - expected
        if (path := quadratic.solve(self._damping, misses)) is None:
            return trial
        true = self._terrain.defects(path)
        second = Trial(path, true, gain, (before - self._merit(path, true)) / gain, pulls)
        return max(trial, second, key=lambda each: each.ratio)

    @np.errstate(over="ignore", invalid="ignore")
    def _merit(self, path: Array, d: Array) -> float:
        (price, weight), (program, limits, _) = self._give, self._ground
        merit = path_cost(program, limits, path) + float(np.vdot(price + weight * d / 2, d))
        return merit if np.isfinite(merit) else np.inf

    def _tighten(self, trial: Trial, flat: bool) -> None:
        """Move λ and ρ, if the rounds have done what they can with these."""
        miss = float(np.linalg.norm(self._misses))
        # While the gains grow, it is leaving a saddle.
        fading = trial.gain < self._last_gain or miss < self._last_miss / 2
        self._last_gain = trial.gain
        if not (flat or (fading and trial.gain < RIPE * self._rho * self._unit * miss**2)):
            return
        self._prices, self._rho = trial.pulls, self._rho * (10 if miss > self._last_miss / 2 else 1)
        # Giving way can be cheaper than moving at all, and at rest no slope leads back.
        stuck = miss > 0.9 * self._last_miss and np.abs(self._misses).max() > 100 * OBEYED
        if stuck and self._inside is not None:
            self._path = 0.9 * self._path + 0.1 * self._inside
            self._defects = self._terrain.defects(self._path)
        self._last_gain, self._last_miss = 0, miss

    def _found(self, rounds: int) -> Found:
        (program, limits, demanded), terrain, path = self._ground, self._terrain, self._path
        reach = (np.abs(program.rows.a) @ np.concatenate(program.units)).clip(1e-300)
        passed = (excesses(program, limits, path) / reach)[demanded]
        fault = float(np.nan_to_num(np.append(np.abs(self._misses), passed).max(), nan=np.inf))
        return Found(
            terrain.dynamics.model,
            terrain.states(path),
            terrain.inputs(path),
            terrain.own_sizes,
            self._convex,
            terrain.route,
            path_cost(program, limits, path),
            fault if fault > 30 * OBEYED else 0,
            rounds,
        )
