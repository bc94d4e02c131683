"""The parts from which a re-solving controller is written."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc.errors import InfeasibleError, InputError
from smpc.feedback.counts import ADOPTED, KEPT, NO_SOLVE, Counts
from smpc.feedback.live import checked_window, plans_whole
from smpc.feedback.outlook import Outlook, Proposal
from smpc.feedback.plans import merged, shifted
from smpc.feedback.receding import Receding
from smpc.feedback.relinearising import along_plans
from smpc.feedback.stages import Setting, Stage, Stages, window_of
from smpc.linalg import Array, Indices, Mask, apply
from smpc.lowering.to_plan import given_way
from smpc.lowering.to_program import holding_mean
from smpc.models.nonlinear import NonlinearModel
from smpc.plan import Plan
from smpc.planning.loop import settle
from smpc.planning.rounds import Round
from smpc.problem.statement import Problem, bounded_states
from smpc.problem.tightening import planned_risk
from smpc.solvers.own_models import OwnModels
from smpc.solvers.resolver import Resolver
from smpc.solvers.riccati.multipliers import Multipliers, zero_multipliers
from smpc.standard.program import (
    Answers,
    Dynamics,
    Instances,
    Policies,
    empty_answers,
    feedback_only,
    pick,
)
from smpc.standard.propagation import forecast


class Replanner(Receding[Stages]):
    """A current plan for each trial of a batch, and the fast solver to replace it with.

    Subclass it and write `step(k, measurements)`: call `observe`, then any of `condition`,
    `solve` and `adopt`, and return `inputs()`. Each trial begins with `plan`, and follows its
    current plan's feedback until it adopts another. The result is a `Controller`, whose
    re-solves a study counts.

    Parameters
    ----------
    solver : "auto", "riccati", "conic" or "paper"
    window : int, optional
        Look only this many steps ahead, with the LQ cost-to-go as the terminal cost.
    endless : bool
        Whether the window never sees the end of the horizon, for a run of any length.
    fallback : bool
        Whether `auto` hands each failed re-solve to the slow `conic` solver. Otherwise it does
        so only if `riccati` failed on the first plan too.
    relinearize : bool
        Whether a nonlinear model is linearised again at each step, along each trial's own plan.
        Otherwise all trials keep the first plan's linearisation.
    hold_mean : bool
        Whether the states under a terminal covariance bound have a terminal mean even if the
        problem gives them none. It is then the first plan's.

    Attributes
    ----------
    problem : Problem
        With its risks allocated.
    planned : bool
        Whether it begins from `plan`. A window does without where there is none, or the horizon is
        over 1,000 steps. It then begins from the LQ law, and finds `plan` only when asked for it.
    budgets : (p,)
        Each half-space's risk. A ball counts as its faces here.
    solves : dict of (trials,) arrays
        What became of the current batch's re-solves. A step counts once, by its last.
    limited : (trials,)
        At how many steps a hard limit has changed the input.

    Examples
    --------
    This scheme solves again at every other step:

    >>> from experiments import load_scenario
    >>> from smpc import Replanner
    >>> class EveryOtherStep(Replanner):
    ...     def step(self, k, measurements):
    ...         self.observe(k, measurements)
    ...         if k % 2 == 0:
    ...             self.adopt(self.solve())
    ...         return self.inputs()
    >>> problem = load_scenario("double-integrator").problem
    >>> EveryOtherStep(problem).step(0, problem.initial_mean).shape
    (1,)
    """

    _stage: Stage
    _multipliers: Multipliers
    _plans: Policies
    _outcomes: Indices
    _dynamics: Dynamics | None
    _own: OwnModels | None

    def __init__(
        self,
        problem: Problem,
        *,
        solver: str = "auto",
        window: int | None = None,
        endless: bool = False,
        fallback: bool = True,
        relinearize: bool = True,
        hold_mean: bool = False,
    ) -> None:
        self._may_slide = self._relinearizes = relinearize and isinstance(
            problem.model, NonlinearModel
        )
        window = checked_window(problem, window, endless, self._may_slide)
        self._settled = settled = settle(problem, solver)
        super().__init__(lowered := settled.lowered)
        self.planned = _has_plan(settled, window)
        (faces, owners, _), program = lowered.faces, lowered.program
        gave_way, self._warm = np.zeros(len(faces), bool), None
        if self.planned:
            self._first, self._warm, solver = (
                settled.solution.policy,
                settled.solution.multipliers,
                settled.solver,
            )
            gave_way = given_way(lowered.problem, self.plan)[owners]
            if hold_mean:
                program = holding_mean(lowered.problem, program, self._first.means[0, -1])
        if (
            solver == "auto"
            and not fallback
            and (not self.planned or self.plan.solver == "riccati")
        ):
            solver = "riccati"
        view = window_of(lowered, program, window, endless)
        if not self.planned:
            law = view.cost_to_go
            self._first = feedback_only(program, law.gains)._replace(feedforward=law.offsets[None])
        self._at_start = self._stages = Stages(Setting(lowered, gave_way, solver), view)
        self.budgets, self._steps_taken = faces.risk, 0
        self._begin_step(0)
        self._enter(0, lowered.long.initial_mean[None])

    @cached_property
    def plan(self) -> Plan:
        """The first plan, from the initial distribution over the whole horizon."""
        return self._settled.plan

    @cached_property
    def spare_risks(self) -> Array:
        """What the first plan leaves unused of each of the `budgets`."""
        first, faces = self._settled.solution.policy, self._lowered.faces.rows
        planned = planned_risk(first.slack[0], first.sigma[0], faces.resolution, faces.tightening)
        return np.maximum(faces.risk - planned, 0)

    @cached_property
    def spare_cov(self) -> Array:
        """What the first plan leaves unused of the terminal covariance bound, `(r, r)`."""
        lowered, first = self._lowered, self._settled.solution.policy
        colouring = np.linalg.inv(lowered.program.whitening[:, bounded_states(lowered.problem)])
        return colouring @ (lowered.instance.bound[0] - first.terminal_cov[0]) @ colouring.T

    def observe(self, k: int, measurements: ArrayLike) -> Array:
        """Move on to step `k`, for one trial or a batch. Step 0 begins anew.

        Returns the states `(trials, n)`, or their estimates if the model has a sensor.
        """
        self._enter(k, states := self._estimate(k, measurements))
        if self._relinearizes:
            program = self._stage.program
            pushes = self._news.pushes(k, len(program.A))
            self._dynamics = along_plans(
                self._lowered, program, k, self._states, self._plans, pushes
            )
            self._own = OwnModels(self._stage.program, self._dynamics, self._stage.solver)
        return states[:, : self._problem.model.n_states]

    def condition(self) -> Outlook:
        """What the current plans predict, given the states just observed."""
        (self._own or self._stage.resolver).propagate(self._states, self._plans)
        return Outlook(self._stage, self._plans, self._own)

    def solve(
        self,
        budgets: ArrayLike | None = None,
        terminal_mean: ArrayLike | None = None,
        terminal_cov: ArrayLike | None = None,
        *,
        where: ArrayLike | None = None,
    ) -> Proposal:
        """Solve what remains from the observed states, which are themselves not constrained.

        Parameters
        ----------
        budgets, terminal_mean, terminal_cov : optional
            For all trials or for each, shaped like an `Outlook`'s `risks`, `terminal_mean` and
            `terminal_cov`. By default the problem's own. If the mean is out of reach, the plan aims
            at the nearest one in reach. If you give budgets, soft constraints must keep theirs
            too, except where the first plan already gave way.
        where : (trials,) bool, optional
            The trials to solve for. By default all.
        """
        stage, where = self._stage, self._mask(where)
        asked, budgets = stage.instances(self._starts(where), budgets, terminal_mean, terminal_cov)
        (pull, weight, terminal), r = self._multipliers, len(stage.bound)
        rows = stage.rows if self.planned else slice(None)
        warm = Multipliers(pull[:, rows], weight[:, rows], terminal[:, :r, :r])
        answers = self._run(self._own or stage.resolver, asked, warm, where)
        return Proposal(stage, answers, asked, budgets, self._steps_taken)

    def solve_least_violation(self, *, where: ArrayLike | None = None) -> Proposal:
        """The plans that miss the state constraints and the terminal mean by least.

        They keep to the limits on inputs, and ignore the terminal covariance bound. Each counts
        as a fallback.
        """
        stage, trials, where = self._stage, len(self._states), self._mask(where)
        usual, budgets = stage.instances(self._starts(where))
        program, resolver, z, cap = stage.relaxation
        rows = np.tile(z, (trials, 1)), np.tile(cap, (trials, 1))
        asked = Instances(usual.mean, *rows, np.empty((trials, 0)), np.empty((trials, 0, 0)))
        own = self._dynamics and OwnModels(program, self._dynamics, stage.solver)
        found = self._run(own or resolver, asked, zero_multipliers(program, trials), where)
        self._counts.add_work(np.isfinite(asked.mean[:, 0]), 0 * found.iterations)

        plans = Policies(*found.policies[:3], *empty_answers(stage.program, trials).policies[3:])
        (self._own or stage.resolver).propagate(self._states, plans)
        return Proposal(stage, found._replace(policies=plans), usual, budgets, self._steps_taken)

    def adopt(self, proposal: Proposal, where: ArrayLike | None = None) -> None:
        """Make `proposal` the current plan of the trials that it solved and `where` selects."""
        if proposal._step != self._steps_taken:
            raise InputError("proposal", "was solved at another step")
        chosen = proposal.solved if where is None else proposal.solved & self._mask(where)
        self._outcomes[chosen] = ADOPTED
        self._plans = merged(chosen, proposal._policies, self._plans)

    def inputs(self) -> Array:
        """End the step, and return the current plans' inputs, shaped as the measurements were."""
        self._counts.add_outcomes(self._outcomes)
        self._outcomes = self._no_outcomes.copy()
        plans = self._plans
        feedback = apply(plans.gains[:, 0], self._states - plans.means[:, 0])
        return self._commit(plans.feedforward[:, 0] + feedback + self._stage.program.origin.inputs)

    def forecast(self, trial: int = 0) -> tuple[Array, Array]:
        """The means and covariances that one trial's current plan predicts from this step on."""
        policy, n = pick(self._plans, [trial]), self._problem.model.n_states
        program = self._stage.program
        if self._dynamics:
            program = program._replace(**pick(self._dynamics, trial)._asdict())
        means, covariances = forecast(program, self._states[trial], policy)
        return means[:, :n], covariances[:, :n, :n]

    def _enter(self, k: int, states: Array) -> None:
        if k == 0:
            self._stages = self._at_start
            self._counts = Counts(len(states))
            self._no_outcomes = np.full(len(states), NO_SOLVE)
            self._outcomes = self._no_outcomes.copy()
        before, self._stage = self._stage if k else None, self._stages[k]
        if self._warm is None:
            self._multipliers = _slid(
                before, self._multipliers if k else None, self._stage, len(states)
            )
        elif k == 0:
            self._multipliers = pick(self._warm, np.zeros(len(states), int))
        self._states = states - self._stage.program.origin.states[0]
        self._steps_taken += 1
        self._own, self._dynamics = None, None
        last = self._plans if k else None
        self._plans = shifted(
            last, self._first, self._stage.program, self._stage.start, len(states)
        )
        if last and self._relinearizes and self._stages.window.endless:
            # The run may be far from the first plan, so each plan repeats its own last step.
            for law, old in zip(self._plans[:3], last, strict=False):
                law[:, len(self._stage.program.A) - 1] = old[:, len(self._stage.program.A) - 1]

    def _mask(self, where: ArrayLike | None) -> Any:
        if where is None:
            return None
        if (mask := np.asarray(where)).dtype != bool or mask.shape != (len(self._states),):
            cause = f"must hold True or False for each of {len(self._states)} trial(s)"
            raise InputError("where", cause)
        return mask

    def _starts(self, where: Mask | None) -> Array:
        """The solvers pass over a trial that has no state."""
        return self._states if where is None else np.where(where[:, None], self._states, np.nan)

    def _run(
        self,
        resolver: Resolver | OwnModels,
        asked: Instances,
        warm: Multipliers,
        where: Mask | None,
    ) -> Answers:
        answers, fallback = resolver.solve(asked, warm)
        self._counts.add_work(fallback, answers.iterations)
        undecided = self._outcomes != ADOPTED
        np.copyto(
            self._outcomes,
            KEPT[answers.status],
            where=undecided if where is None else undecided & where,
        )
        return answers


def _has_plan(settled: Round, window: int | None) -> bool:
    """Solve the first plan, unless a window can do without."""
    if not plans_whole(settled.problem, window):
        return False
    try:
        return bool(settled.plan)
    except InfeasibleError:
        if window is None or window >= settled.problem.horizon:
            raise
        return False


def _slid(before: Stage | None, last: Multipliers | None, stage: Stage, trials: int) -> Multipliers:
    """Those of one window alone, with the `last` step's for the rows that it had too."""
    new = zero_multipliers(stage.program, trials)
    if before and last:
        gone = stage.rows.start - before.rows.start
        for part, old in zip(new[:2], last, strict=False):
            kept = old[:, max(gone, 0) :][:, : part.shape[1]]
            part[:, : kept.shape[1]] = kept
    return new
