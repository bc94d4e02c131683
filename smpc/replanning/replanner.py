"""The parts from which a re-solving controller is written."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc import checks
from smpc.counts import ADOPTED, KEPT, NO_SOLVE, Counts
from smpc.errors import InputError
from smpc.linalg import Array, Indices, apply
from smpc.observer import Observer
from smpc.planning import first_plan, usable_solver
from smpc.problem import Problem
from smpc.replanning.outlook import Outlook, Proposal, Terms
from smpc.replanning.stages import Stages
from smpc.standard.feasibility import FEASIBILITY
from smpc.standard.lowering import standard_form
from smpc.standard.program import Instances, Policies, Program, pick, put
from smpc.standard.propagation import forecast, propagate
from smpc.standard.window import Window
from smpc.steering import allocate_risk
from smpc.tightening import margin

# A Gaussian budget of ½ or more is not convex. Demanding this margin instead is safe.
LEAST_MARGIN = 1e-3
# No budget falls below this fraction of the half-space's risk, so every margin stays finite.
LEAST_BUDGET = 1e-9


class Replanner:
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
    fallback : bool
        Whether `auto` hands each failed re-solve to the slow `conic` solver. Otherwise it does
        so only if `riccati` failed on the first plan too.
    hold_mean : bool
        Whether the states under a terminal covariance bound have a terminal mean even if the
        problem gives them none. It is then the first plan's.

    Attributes
    ----------
    problem : Problem
        With its risks allocated.
    plan : Plan
        The first plan, from the initial distribution over the whole horizon.
    budgets, spare_risks : (p,)
        Each half-space's risk, and what the first plan leaves unused of it.
    spare_cov : (r, r)
        What the first plan leaves unused of the terminal covariance bound.
    solves : dict of (trials,) arrays
        What became of the current batch's re-solves. A step counts once, by its last.
    """

    _plans: Policies

    def __init__(
        self,
        problem: Problem,
        *,
        solver: str = "auto",
        window: int | None = None,
        fallback: bool = True,
        hold_mean: bool = False,
    ) -> None:
        self.problem = problem = allocate_risk(problem, solver=solver)
        self._observer = Observer(problem)
        solver = usable_solver(problem, solver)
        program, self._nominal = standard_form(problem)
        view = Window(program, window)
        self.plan, self._first = first_plan(problem, solver)
        if hold_mean and len(program.whitening) and not len(program.target):
            view.whole = program._replace(
                target=self.plan.means[-1], pinned=np.arange(len(program.whitening))
            )
        if solver == "auto" and not fallback and self.plan.solver == "riccati":
            solver = "riccati"
        self._stages = Stages(view, solver)

        self._colouring = np.asarray(np.linalg.inv(program.whitening[:, : len(program.whitening)]))
        self.budgets = self.plan.budgets
        self.spare_risks = np.maximum(self.budgets - self.plan.risks, 0)
        unused = self._nominal.bound[0] - self._first.policy.terminal_cov[0]
        self.spare_cov = self._colouring @ unused @ self._colouring.T
        self._steps_taken = 0
        self._enter(0, np.array([problem.initial_mean]))

    @property
    def solves(self) -> dict[str, Indices]:
        return self._counts.by_name

    def observe(self, k: int, measurements: ArrayLike) -> Array:
        """Move on to step `k`, for one trial or a batch. Step 0 begins anew.

        Returns the states `(trials, n)`, or their estimates if the model has a sensor.
        """
        self._enter(k, self._observer.estimate(k, measurements))
        return self._states

    def condition(self) -> Outlook:
        """What the current plans predict, given the states just observed."""
        propagate(self._terms.program, self._states, self._plans)
        return Outlook(self._terms, self._plans)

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
            `terminal_cov`. By default the problem's own. A mean that is out of reach stands for
            the nearest that is not.
        where : (trials,) bool, optional
            The trials to solve for. By default all.
        """
        (program, rows, tightening, _), nominal = self._terms, self._nominal
        trials, r = len(self._states), len(program.whitening)
        if budgets is None:
            budgets, z = self.budgets[rows], _each("budgets", nominal.z[:, rows], trials)
        else:
            budgets = _each("budgets", budgets, trials, len(tightening))
            budgets = np.maximum(budgets, LEAST_BUDGET * self.budgets[rows])
            z = np.maximum(margin(np.minimum(budgets, 1), tightening), LEAST_MARGIN)
        target = program.target if terminal_mean is None else terminal_mean
        if terminal_cov is None:
            bound = _each("terminal_cov", nominal.bound[:, :r, :r], trials)
        else:
            T = program.whitening[:, :r]
            # The slack gives the bound an interior in directions that no input can influence.
            bound = T @ _each("terminal_cov", terminal_cov, trials, r, r) @ T.T
            bound += FEASIBILITY * np.eye(r)
        asked = True if where is None else _mask(where, trials)
        means = self._states if where is None else np.where(np.c_[asked], self._states, np.nan)
        target = _each("terminal_mean", target, trials, len(program.target))
        instances = Instances(means, z, _each("cap", nominal.cap[:, rows], trials), target, bound)

        pull, weight, terminal = self._multipliers
        views = type(self._multipliers)(pull[:, rows], weight[:, rows], terminal[:, :r, :r])
        warm = type(views)(*(view.copy() for view in views))
        answers, fallback = self._stages[self._k].resolver.solve(instances, warm)
        put(views, ..., warm)
        self._counts.add_work(fallback, answers.iterations)
        np.copyto(self._outcomes, KEPT[answers.status], where=asked & (self._outcomes != ADOPTED))
        return Proposal(self._terms, answers, instances, budgets, self._steps_taken)

    def adopt(self, proposal: Proposal, where: ArrayLike | None = None) -> None:
        """Make `proposal` the current plan of the trials that it solved and `where` selects."""
        if proposal._step != self._steps_taken:
            raise InputError("proposal", "was solved at another step")
        chosen = proposal.solved
        if where is not None:
            chosen = chosen & _mask(where, len(chosen))
        self._outcomes[chosen] = ADOPTED
        self._plans = _merged(chosen, proposal._policies, self._plans)

    def inputs(self) -> Array:
        """End the step, and return the current plans' inputs, shaped as the measurements were."""
        self._counts.add_outcomes(self._outcomes)
        self._outcomes[:] = NO_SOLVE
        plans = self._plans
        feedback = apply(plans.gains[:, 0], self._states - plans.means[:, 0])
        return self._observer.commit(plans.feedforward[:, 0] + feedback)

    def forecast(self, trial: int = 0) -> tuple[Array, Array]:
        """The means and covariances that one trial's current plan predicts from this step on."""
        return forecast(self._terms.program, self._states[trial], pick(self._plans, [trial]))

    def _enter(self, k: int, states: Array) -> None:
        program, rows, _ = self._stages[k]
        r, each = len(program.whitening), np.zeros(len(states), int)
        tightening = self.problem.halfspaces.tightening[rows]
        self._terms = Terms(program, rows, tightening, self._colouring[:r, :r])
        self._k, self._states, self._steps_taken = k, states, self._steps_taken + 1
        if k == 0:
            self._counts = Counts(len(states))
            self._outcomes = np.full(len(states), NO_SOLVE)
            self._multipliers = pick(self._first.multipliers, each)
        self._plans = _shifted(
            self._plans if k else None, self._first.policy, k, program, len(each)
        )


def _shifted(
    last: Policies | None, first: Policies, k: int, program: Program, trials: int
) -> Policies:
    """The `last` step's plans from step `k` on. Where they end, the `first` plan takes over."""
    steps, p, r = len(program.A), len(program.rows.b), len(program.whitening)
    kept = 0 if last is None else last.gains.shape[1] - 1
    laws = []
    for i, length in enumerate((steps, steps, steps + 1)):
        law = np.empty((trials, length, *first[i].shape[2:]))
        law[:, kept:] = first[i][:, k + kept : k + length]
        if last is not None:
            law[:, :kept] = last[i][:, 1 : kept + 1]
        laws.append(law)
    return Policies(*laws, *(np.empty((trials, *shape)) for shape in ((p,), (p,), (r, r), (), ())))


def _merged(chosen: np.ndarray, new: Policies, old: Policies) -> Policies:
    """The laws of `new` where `chosen`, and of `old` elsewhere. Neither is changed."""
    laws = [law.copy() for law in new[:3]]
    if not chosen.all():
        for law, kept in zip(laws, old, strict=False):
            law[~chosen] = kept[~chosen]
    return Policies(*laws, *map(np.empty_like, old[3:]))


def _each(field: str, value: Any, trials: int, *shape: int) -> Array:
    """`value` once for each trial, in a new array. Without `shape`, it has a first axis of one."""
    out = np.empty((trials, *(shape or value.shape[1:])))
    try:
        out[...] = value
    except (TypeError, ValueError):
        got = (
            checks.abridged(value) if not isinstance(value, np.ndarray) else checks.describe(value)
        )
        raise InputError(field, f"must have shape {shape} or {out.shape}, got {got}") from None
    return out


def _mask(value: ArrayLike, trials: int) -> np.ndarray:
    mask = np.asarray(value)
    if mask.dtype != bool or mask.shape != (trials,):
        raise InputError("where", f"must hold True or False for each of {trials} trial(s)")
    return mask
