"""Re-solve at every step, and carry the risk budget so that the closed loop keeps its bounds."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.counts import count, no_solves
from controllers.guarantees import tightening_caveats
from controllers.observer import Observer
from smpc import Problem, allocate_risk
from smpc.linalg import Array, Indices
from smpc.solvers.feasibility import FEASIBILITY
from smpc.solvers.program import Instances, Policies, Status, pick, put
from smpc.solvers.propagation import forecast, propagate
from smpc.solvers.resolver import Resolver
from smpc.tightening import margin, planned_risk

# A Gaussian budget of ½ or more is not convex. Demanding this margin instead is safe.
LEAST_MARGIN = 1e-3
# No budget falls below this fraction of the half-space's risk, so every margin stays finite.
LEAST_BUDGET = 1e-9
# Two plans cost the same when they differ by less than the solvers' optimality gap.
SAME_COST = 1e-7


class Shrinking:
    """Shrinking-horizon covariance steering with a closed-loop guarantee.

    Each half-space keeps a spare: its budget less its planned risk. At each step the plan is
    conditioned on the measurement, and each new budget is the conditional risk plus the spare.
    The terminal bound is carried alike. The conditioned plan meets these budgets, so there is
    always a plan to keep, and a re-solve is adopted only if it is certified and costs no more.

    Attributes
    ----------
    plan : Plan
        The first plan, from the initial distribution.
    solves : dict of (trials,) arrays
        What became of the current batch's re-solves.
    """

    solves: dict[str, Indices]
    _policies: Policies
    _spare: Array
    _spare_cov: Array

    def __init__(self, problem: Problem, *, solver: str = "auto") -> None:
        self.problem = problem = allocate_risk(problem, solver=solver)
        self._observer = Observer(problem)
        self._resolver = Resolver(problem, solver, persist=False, pin_terminal_mean=True)
        self.plan = self._resolver.plan
        self._begin(1)

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        states = self._observer.estimate(k, measurements)
        if k == 0:
            self._begin(len(states))
        self._k = k
        program, _, kept = self._resolver.stage(k)
        rows = self.problem.halfspaces[kept]

        def risks(policies: Policies) -> Array:
            return planned_risk(policies.slack, policies.sigma, rows.resolution, rows.tightening)

        current = self._policies = _tail(self._policies, len(program.A), len(rows))
        propagate(program, states, current)
        budgets = np.maximum(risks(current) + self._spare[:, kept], LEAST_BUDGET * rows.risk)
        # The slack gives the bound an interior in directions that no input can still influence.
        slack = FEASIBILITY * np.eye(len(program.whitening))
        bound = current.terminal_cov + self._spare_cov + slack
        z = np.maximum(margin(np.minimum(budgets, 1), rows.tightening), LEAST_MARGIN)
        target = current.means[:, -1, : len(program.target)].copy()

        answers, fallback = self._resolver.solve(k, Instances(states, z, target, bound))
        no_dearer = answers.policies.cost <= (1 + SAME_COST) * current.cost
        adopted = (answers.status == Status.SOLVED) & no_dearer
        count(self.solves, answers.status, answers.iterations, adopted)
        self.solves["fallback"] += fallback

        new = pick(answers.policies, adopted)
        put(current, adopted, new)
        self._spare[adopted, kept] = np.maximum(budgets[adopted] - risks(new), 0)
        self._spare_cov[adopted] = bound[adopted] - new.terminal_cov
        return self._observer.commit(current.feedforward[:, 0])

    def forecast(self, trial: int = 0) -> tuple[Array, Array]:
        """The means and covariances that one trial's current plan predicts from this step on."""
        policy = pick(self._policies, [trial])
        return forecast(self._resolver.stage(self._k).program, policy.means[0, 0], policy)

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        reasons = tightening_caveats(self.problem, noise)
        reasons += [
            f"`{entry.name}` has unimodal tightening, which is not proven to survive conditioning"
            for entry in self.problem.constraints
            if entry.tightening == "unimodal"
        ]
        if noise != "gaussian" and self.problem.model.C is not None:
            reasons.append("the Kalman filter gives conditional moments for Gaussian noise only")
        return reasons

    def _begin(self, trials: int) -> None:
        self._k = 0
        self._policies = self._resolver.begin(trials)
        self._spare = np.tile(np.maximum(self.plan.budgets - self.plan.risks, 0), (trials, 1))
        self._spare_cov = self._resolver.nominal.bound - self._policies.terminal_cov
        self.solves = no_solves(trials)


def _tail(policies: Policies, steps: int, rows: int) -> Policies:
    """The last `steps` steps of each policy, with room for the moments of `rows` half-spaces."""
    return policies._replace(
        feedforward=policies.feedforward[:, -steps:].copy(),
        gains=policies.gains[:, -steps:].copy(),
        means=policies.means[:, -steps - 1 :].copy(),
        slack=np.empty((len(policies.cost), rows)),
        sigma=np.empty((len(policies.cost), rows)),
    )
