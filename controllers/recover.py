"""Carry the risk budgets as `shrinking` does, but steer back to the original risks and target."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from controllers.guarantees import budget_caveats
from smpc import Problem, Replanner
from smpc.linalg import Array


class ShrinkingRecover(Replanner):
    """A guaranteed controller that also fights a plant which drifts from the model.

    The proof for `Shrinking` allows any decision within the carried budgets, so this one takes
    the most demanding that is feasible, whatever it costs. On the model, each risk holds in closed
    loop, and the terminal bound holds for the second moment of the final state about its target.

    Attributes
    ----------
    plan : Plan
        The first plan, from the initial distribution.
    solves : dict of (trials,) arrays
        What became of the current batch's re-solves.

    Examples
    --------
    >>> from controllers import ShrinkingRecover
    >>> from experiments import load_scenario
    >>> problem = load_scenario("double-integrator").problem
    >>> controller = ShrinkingRecover(problem)
    >>> controller.step(0, problem.initial_mean).shape
    (1,)
    """

    # Studies judge the final state by this.
    bounds_second_moment = True

    def __init__(self, problem: Problem, *, solver: str = "auto") -> None:
        super().__init__(problem, solver=solver, fallback=False, hold_mean=True)

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        trials = len(self.observe(k, measurements))
        if k == 0:
            self._spare = np.tile(self.spare_risks, (trials, 1))
            self._spare_cov = np.tile(self.spare_cov, (trials, 1, 1))

        now = self.condition()
        spare, pending = self._spare[:, now.rows], np.ones(trials, bool)
        budgets = now.risks + spare
        moment = now.terminal_cov + now.bias(now.terminal_mean) + self._spare_cov
        capped = np.minimum(budgets, self.budgets[now.rows])
        attempts = [(capped, now.nearest_mean)] if now.terminal_mean.size else []
        for risks, mean in [*attempts, (capped, now.terminal_mean), (budgets, now.terminal_mean)]:
            new = self.solve(risks, mean, moment - now.bias(mean), where=pending)
            self.adopt(new)
            np.copyto(spare, np.maximum(budgets - new.risks, 0), where=new.solved[:, None])
            np.copyto(self._spare_cov, new.spare_cov, where=new.solved[:, None, None])
            if not (pending := pending & ~new.solved).any():
                break
        return self.inputs()

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        return budget_caveats(self._lowered, self.plan, noise)
