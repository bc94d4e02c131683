"""What a batch of plans predicts from the present step on."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Indices, Mask
from smpc.standard.program import Answers, Instances, Policies, Program, Status
from smpc.tightening import planned_risk


class Terms(NamedTuple):
    """How to read a policy on one stage's program in the problem's terms."""

    program: Program
    rows: slice
    tightening: np.ndarray
    colouring: Array  # undoes the whitening of the terminal covariance


class Outlook:
    """The predictions of each trial's plan, given what has been measured.

    Every array's first axis is the trial. With a sensor, `terminal_cov` is the estimate's.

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
        The expected cost that remains.
    """

    def __init__(self, terms: Terms, policies: Policies) -> None:
        self._terms, self._policies = terms, policies
        self.rows = terms.rows
        self.cost = policies.cost

    @cached_property
    def risks(self) -> Array:
        program, _, tightening, _ = self._terms
        slack, sigma = self._policies.slack, self._policies.sigma
        return planned_risk(slack, sigma, program.rows.resolution, tightening)

    @property
    def terminal_mean(self) -> Array:
        return self._policies.means[:, -1, self._terms.program.pinned]

    @cached_property
    def terminal_cov(self) -> Array:
        return self._coloured(self._policies.terminal_cov)

    def _coloured(self, whitened: Array) -> Array:
        return self._terms.colouring @ whitened @ self._terms.colouring.T


class Proposal(Outlook):
    """New plans that are not yet adopted. Their predictions hold only where `solved` does.

    Attributes
    ----------
    solved : (trials,) bool
        Whether the plan is certified to be feasible and optimal.
    spare_risks : (trials, rows)
    spare_cov : (trials, r, r)
        What the plan leaves unused of its budgets, and of its terminal bound.
    """

    def __init__(
        self, terms: Terms, answers: Answers, instances: Instances, budgets: Array, step: int
    ) -> None:
        super().__init__(terms, answers.policies)
        self._bound, self._budgets, self._step = instances.bound, budgets, step
        self._status: Indices = answers.status
        self.solved: Mask = answers.status == Status.SOLVED.value

    @property
    def spare_risks(self) -> Array:
        return np.maximum(self._budgets - self.risks, 0)

    @property
    def spare_cov(self) -> Array:
        return self._coloured(self._bound - self._policies.terminal_cov)

    def no_costlier_than(self, other: Outlook) -> Mask:
        """Where it is solved and, within the solvers' accuracy, costs no more than `other`."""
        return self.solved & (self.cost <= other.cost + 1e-7 * other._policies.magnitude)
