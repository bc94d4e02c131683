"""What a batch of plans predicts from the present step on."""

from __future__ import annotations

import numpy as np

from smpc.feedback.stages import Stage
from smpc.linalg import Array, Mask, apply
from smpc.problem.tightening import planned_risk
from smpc.solvers.own_models import OwnModels
from smpc.standard.program import Answers, Instances, Policies, Status, penalty

# Two plans cost the same when they differ by less than the solvers' optimality gap.
SAME_COST = 1e-7


class Outlook:
    """The predictions of each trial's plan, given what has been measured.

    It holds for its own step only. Every array's first axis is the trial. With a sensor,
    `terminal_cov` is the estimate's.

    Attributes
    ----------
    rows : slice
        The half-spaces that lie ahead, among `Replanner.budgets`.
    risks : (trials, rows)
    terminal_mean : (trials, t)
        Of the states that have a target. It is empty if none has, or the end is not in view.
    terminal_cov : (trials, r, r)
        Of the states under the terminal bound, likewise.
    cost : (trials,)
        The expected cost that remains, without the penalties of soft constraints.
    """

    def __init__(self, stage: Stage, policies: Policies, own: OwnModels | None = None) -> None:
        self._stage, self._policies, self._own = stage, policies, own
        self.rows = stage.rows
        self.cost = policies.cost + stage.origin_cost

    @property
    def risks(self) -> Array:
        stage, policies = self._stage, self._policies
        resolution = stage.program.rows.resolution
        return planned_risk(policies.slack, policies.sigma, resolution, stage.tightening)

    @property
    def terminal_mean(self) -> Array:
        return (
            self._policies.means[:, -1].take(self._stage.program.pinned, axis=1) + self._stage.end
        )

    @property
    def terminal_cov(self) -> Array:
        return self._coloured(self._policies.terminal_cov)

    @property
    def nearest_mean(self) -> Array:
        """The terminal mean nearest to the target that any inputs could still reach."""
        mean, stage = self.terminal_mean, self._stage
        return mean + apply(
            (self._own or stage).reachable, stage.program.target - (mean - stage.end)
        )

    def bias(self, mean: Array) -> Array:
        """What a terminal `mean` adds to the second moment about the target, like `terminal_cov`.

        All states under the bound need a target, which `hold_mean` gives them.
        """
        program = self._stage.program
        miss = mean - self._stage.end - program.target
        miss = miss[:, np.searchsorted(program.pinned, self._stage.bounded)]
        return miss[:, :, None] * miss[:, None, :]

    def _coloured(self, whitened: Array) -> Array:
        return self._stage.colouring @ whitened @ self._stage.colouring.T


class Proposal(Outlook):
    """New plans that are not yet adopted. Their predictions hold only where `solved` does.

    Attributes
    ----------
    solved, infeasible : (trials,) bool
        Whether the plan is certified to be feasible and optimal, or none is shown to exist.
    spare_risks : (trials, rows)
    spare_cov : (trials, r, r)
        What the plan leaves unused of its budgets, and of its terminal bound.
    """

    def __init__(
        self, stage: Stage, answers: Answers, asked: Instances, budgets: Array, step: int
    ) -> None:
        super().__init__(stage, answers.policies)
        self._asked, self._budgets, self._step, self._status = asked, budgets, step, answers.status
        self.solved: Mask = answers.status == Status.SOLVED.value

    @property
    def infeasible(self) -> Mask:
        return self._status == Status.INFEASIBLE.value

    @property
    def spare_risks(self) -> Array:
        return np.maximum(self._budgets - self.risks, 0)

    @property
    def spare_cov(self) -> Array:
        return self._coloured(self._asked.bound - self._policies.terminal_cov)

    def no_costlier_than(self, other: Outlook) -> Mask:
        """Where it is solved and, within the solvers' accuracy, costs no more than `other`.

        Both pay the penalties that it was solved under.
        """
        own, allowed = self._policies.cost, other._policies.cost
        allowed = allowed + SAME_COST * other._policies.magnitude
        _, z, cap, _, _ = self._asked
        if self._stage.pays:
            own = own + penalty(self._policies, z, cap)
            allowed += (1 + SAME_COST) * penalty(other._policies, z, cap)
        return self.solved & (own <= allowed)
