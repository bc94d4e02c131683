"""Re-solve at every step, and carry the risk budget so that the closed loop keeps its bounds."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from controllers.guarantees import budget_caveats
from smpc import Problem, Replanner
from smpc.linalg import Array


class Shrinking(Replanner):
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

    Examples
    --------
    >>> from controllers import Shrinking
    >>> from experiments import load_scenario
    >>> problem = load_scenario("double-integrator").problem
    >>> controller = Shrinking(problem)
    >>> x = problem.initial_mean
    >>> for k in range(problem.horizon):
    ...     x = problem.model.drift(k, x, controller.step(k, x))
    """

    def __init__(self, problem: Problem, *, solver: str = "auto") -> None:
        super().__init__(problem, solver=solver, fallback=False, relinearize=False, hold_mean=True)

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        trials = len(self.observe(k, measurements))
        if k == 0:
            self._spare = np.tile(self.spare_risks, (trials, 1))
            self._spare_cov = np.tile(self.spare_cov, (trials, 1, 1))

        now = self.condition()
        spare = self._spare[:, now.rows]
        new = self.solve(now.risks + spare, now.terminal_mean, now.terminal_cov + self._spare_cov)

        better = new.no_costlier_than(now)
        self.adopt(new, better)
        np.copyto(spare, new.spare_risks, where=better[:, None])
        np.copyto(self._spare_cov, new.spare_cov, where=better[:, None, None])
        return self.inputs()

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        return budget_caveats(self._lowered, self.plan, noise)
