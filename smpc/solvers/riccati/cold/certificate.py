"""The proof that a policy is optimal: it is feasible, and its cost meets a lower bound."""

import numpy as np

from smpc.solvers.mean import least_magnitude
from smpc.solvers.riccati.cold.evaluate import Sweep, Trial
from smpc.solvers.riccati.cold.point import Point
from smpc.solvers.riccati.multipliers import OPTIMALITY
from smpc.standard.feasibility import feasible
from smpc.standard.program import Policies, penalty


def certified(trial: Trial, point: Point, sweep: Sweep) -> bool:
    """Whether the evaluated policy is feasible and optimal."""
    program, law, instance, _, _ = trial
    near = duality_gap(trial, point, sweep) <= OPTIMALITY * magnitude(trial, sweep.policy)
    return near and feasible(program, law.reachable, instance, sweep.policy)


def magnitude(trial: Trial, policy: Policies) -> float:
    """The size of the objective."""
    return float(policy.magnitude) + _payment(trial, policy) + least_magnitude(trial.program)


def duality_gap(trial: Trial, point: Point, sweep: Sweep) -> float:
    """The policy's cost and penalty, less a lower bound on their optimum.

    The gains minimise the Lagrangian exactly for the pulls λ′ = 2wσ/z, and the mean for
    `sweep.pull`. A dual function is concave, so scaling its multipliers towards zero lowers it
    at most in proportion. That brings λ′ below the mean's pulls, and those below their caps.
    """
    policy, rows, pull = sweep.policy, point.rows, sweep.pull
    if not (pull > 0).all():
        return np.inf
    z, sigma, paid = trial.instance.z[rows], policy.sigma[rows], _payment(trial, policy)
    exact = 2 * sweep.weight * sigma / z
    terminal = np.vdot(point.basis, (trial.instance.bound - policy.terminal_cov) @ point.basis)
    share = 1 / (exact / pull).max(initial=1)
    gap = paid + pull @ policy.slack[rows] + share * (terminal - exact @ (z * sigma))
    gap += (1 - share) * sweep.spread.cost
    share = 1 / (pull / trial.instance.cap[rows]).max(initial=1)
    return float(share * gap + (1 - share) * (policy.cost + paid - trial.least_cost))


def _payment(trial: Trial, policy: Policies) -> float:
    """The penalty, without the constant part from rows that no input can change."""
    return float(penalty(policy, trial.instance.z, np.where(trial.free, trial.instance.cap, 0)))
