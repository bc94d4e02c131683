"""Minimise fuel by weighing each step's input by the inverse of its last thrust.

With s = E‖u‖², √s is the least of (s/t + t)/2 over t, so each round's quadratic bounds the fuel and
touches it at t = √s. Plain rounds close a coast arc only geometrically, so these carry momentum in
log t, and drop it whenever the cost rises.
"""

import logging
from typing import ClassVar

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array
from smpc.lowering.to_program import thrusts_of
from smpc.planning.rounds import Round
from smpc.problem.fixed import Fixed
from smpc.problem.fuel import Fuel
from smpc.problem.statement import fuel_of

MOST_ROUNDS = 300
# It ends once the plan's bound is within this share of the least fuel, by the duality gap.
GAP = 1e-3
# No t falls below this share of their mean. So weights stay finite, and a re-solve can thrust.
FLOOR = 2e-4
# The share of the last move that is carried on, and the largest factor that this may add.
MOMENTUM, LONGEST_LEAP = 0.85, 4.0


class Reweighting:
    """Fixes the thrusts at which the bound on the fuel is tight."""

    repeats: ClassVar[bool] = True

    def __init__(self) -> None:
        self.settled, self._rounds, self._cost = False, 0, np.inf
        self._plain: Array | None = None  # the thrusts of the best plan so far
        self._leapt = False

    @staticmethod
    def applies(first: Round) -> bool:
        known = first.stated.fixed and first.stated.fixed.thrusts is not None
        return fuel_of(first.stated) is not None and not known

    def improve(self, last: Round) -> Fixed:
        fuel = fuel_of(last.problem)
        assert fuel is not None
        # The search for a route compared other weights, so its gap says nothing of fuel.
        fixed, self._rounds = last.fixed._replace(gap=None), self._rounds + 1
        try:
            plan = last.plan
        except (InfeasibleError, SolverError):
            if not self._leapt:
                raise
            return self._retreat(fixed)
        weighed, exact = thrusts_of(last.problem, fuel), fixed.thrusts is not None
        variances = np.diagonal(plan.input_covariances, axis1=1, axis2=2)
        thrusts = fuel.norms(plan.feedforward**2 + variances)
        burnt = np.vdot(fuel.price, thrusts)
        loose = np.vdot(fuel.price, thrusts**2 / weighed + exact * weighed) / 2 - burnt
        if self._leapt and last.objective - loose > self._cost:
            return self._retreat(fixed)
        self._cost = last.objective - loose

        # On a plan that hardly thrusts, the rest of the cost sets the scale.
        scale = max(burnt, 1e-3 * abs(self._cost))
        if exact and (not scale or max(loose, _gap(fuel, thrusts, weighed)) <= GAP * scale):
            self.settled = True
            return fixed
        if self._rounds >= MOST_ROUNDS:
            logging.getLogger("smpc").warning(
                f"fuel: after {self._rounds} rounds the plan may still burn up to "
                f"{_gap(fuel, thrusts, weighed) / scale:.2%} more than it need."
            )
            self.settled = True
            return fixed
        floor = self._floor(fuel, thrusts, last)
        plain, before = np.maximum(thrusts, floor), self._plain
        self._plain, self._leapt = plain, before is not None
        leap = 1 if before is None else (plain / before) ** MOMENTUM
        leap = np.clip(leap, 1 / LONGEST_LEAP, LONGEST_LEAP)
        return fixed._replace(thrusts=np.maximum(plain * leap, floor))

    def _retreat(self, fixed: Fixed) -> Fixed:
        self._leapt = False
        return fixed._replace(thrusts=self._plain)

    @staticmethod
    def _floor(fuel: Fuel, thrusts: Array, last: Round) -> Array:
        """Each group's. One that rests gets what costs as much as the others' floors do."""
        each = np.vdot(fuel.price, thrusts) / thrusts.size / fuel.price.mean(axis=0).clip(1e-300)
        typical = fuel.norms(last.problem.halfspaces.frame.units.inputs**2)
        return FLOOR * np.clip(each, 1e-6 * typical, np.maximum(typical, thrusts.max(axis=0)))


def _gap(fuel: Fuel, thrusts: Array, weighed: Array) -> float:
    """By how much another plan may cost less, if it burns no more than this one.

    A plan is optimal for the linear price on u that its weights come to, which is the fuel's own
    times `thrusts / weighed`. Where that is at most the fuel's, it bounds every plan's from below.
    """
    ratio = np.where(fuel.price > 0, thrusts / weighed, 0)
    return float(np.vdot(fuel.price, thrusts * (max(ratio.max(), 1) - ratio)))
