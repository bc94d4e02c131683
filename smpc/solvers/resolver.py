"""Re-solve what remains of a problem, at each step of a batch of trials."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smpc import checks
from smpc.linalg import Mask, pseudo_inverse, triangular_root
from smpc.problem import Problem
from smpc.solvers.first import first_plan
from smpc.solvers.mean import CostToGo, MeanMap, cost_to_go, mean_map
from smpc.solvers.program import (
    Answers,
    Instances,
    Policies,
    Program,
    Status,
    empty_answers,
    pick,
    put,
    remaining,
    standard_form,
)
from smpc.solvers.propagation import propagate
from smpc.solvers.riccati.solver import solve_riccati
from smpc.solvers.riccati.workspace import Multipliers
from smpc.solvers.select import convex_solver, fits

# Stages are kept for later batches while their mean maps take less than this.
CACHE_BYTES = 200_000_000


class Stage(NamedTuple):
    """The program from one step on, and which of the problem's half-spaces it has."""

    program: Program
    law: MeanMap
    rows: slice


class Resolver:
    """Holds each step's set-up, and each trial's multipliers for the next warm start.

    Parameters
    ----------
    window : int, optional
        Cut each stage off after this many steps, with the LQ cost-to-go as its terminal cost.
    persist : bool
        Whether `auto` hands each failed re-solve to `conic`. Otherwise it does so only when
        `riccati` failed on the first plan too.
    pin_terminal_mean : bool
        Whether a terminal covariance bound also makes the terminal mean a target.
    """

    def __init__(
        self,
        problem: Problem,
        solver: str,
        window: int | None = None,
        *,
        persist: bool,
        pin_terminal_mean: bool = False,
    ) -> None:
        self._window = (
            problem.horizon if window is None else checks.whole_number("window", window, 1)
        )
        self.plan, self._first_multipliers = first_plan(problem, solver)
        if pin_terminal_mean and problem.terminal_cov is not None and problem.terminal_mean is None:
            self._target = self.plan.means[-1]
        else:
            self._target = None
        self._problem, self._solver = problem, solver
        self._falls_back = solver == "auto" and (persist or self.plan.solver != "riccati")
        self._falls_back &= fits(problem, "conic")
        self._stages: dict[int, Stage] = {}
        self._multipliers = self._first_multipliers
        self.clarabel_seconds = 0.0

    @cached_property
    def _form(self) -> tuple[Program, Instances]:
        program, nominal = standard_form(self._problem)
        if self._target is not None:
            program = program._replace(target=self._target.copy())
        return program, nominal

    @property
    def nominal(self) -> Instances:
        """The whole problem's own instance."""
        return self._form[1]

    def begin(self, trials: int) -> Policies:
        """Start a batch. Returns the first plan, once for each trial."""
        first = empty_answers(self._form[0], 1).policies
        first.feedforward[0], first.gains[0] = self.plan.feedforward, self.plan.gains
        first.means[0] = self.plan.means
        propagate(self._form[0], self.nominal.mean, first)
        each = np.zeros(trials, int)
        self._multipliers = pick(self._first_multipliers, each)
        return pick(first, each)

    def stage(self, k: int) -> Stage:
        if k not in self._stages:
            if sum(stage.law.influence.nbytes for stage in self._stages.values()) > CACHE_BYTES:
                self._stages.popitem()
            whole = self._form[0]
            stop = min(k + self._window, len(whole.A))
            program, rows = remaining(whole, k, stop)
            if stop < len(whole.A):
                _close_with(program, self._cost_to_go, stop)
            self._stages[k] = Stage(program, mean_map(program), rows)
        return self._stages[k]

    def solve(self, k: int, instances: Instances) -> tuple[Answers, Mask]:
        """The answers at step `k`, and which of them went on to `conic`."""
        stage, trials = self.stage(k), len(instances.mean)
        if self._solver in ("conic", "paper"):
            return self._solve_convex(stage, instances, self._solver), np.zeros(trials, bool)
        answers = self._solve_warm(stage, instances)
        fallback = (answers.status == Status.FAILED) & self._falls_back
        fallback &= np.isfinite(instances.mean).all(axis=1)
        if fallback.any():
            second = self._solve_convex(stage, pick(instances, fallback), "conic")
            put(answers.policies, fallback, second.policies)
            answers.status[fallback] = second.status
        return answers, fallback

    def _solve_warm(self, stage: Stage, instances: Instances) -> Answers:
        r = len(stage.program.whitening)
        pull, weight, terminal = self._multipliers
        views = Multipliers(pull[:, stage.rows], weight[:, stage.rows], terminal[:, :r, :r])
        multipliers = Multipliers(*(view.copy() for view in views))
        answers = solve_riccati(stage.program, stage.law, instances, multipliers)
        put(views, ..., multipliers)
        return answers

    def _solve_convex(self, stage: Stage, instances: Instances, name: str) -> Answers:
        solver = convex_solver(stage.program, stage.law, name)
        answers = solver.solve(instances)
        self.clarabel_seconds += solver.clarabel_seconds
        return answers

    @cached_property
    def _cost_to_go(self) -> CostToGo:
        return cost_to_go(self._form[0])

    def __getstate__(self) -> dict[str, Any]:
        # Arrays may arrive read-only, which Numba would compile for anew. Rebuilding is quick.
        state = {name: value for name, value in vars(self).items() if name != "_form"}
        return state | {"_stages": {}}


def _close_with(program: Program, tail: CostToGo, stop: int) -> None:
    """Make the cost-to-go from step `stop` the terminal cost, as a weight and a reference."""
    program.Q_root[-1] = triangular_root(tail.P[stop])
    program.reference[-1] = -pseudo_inverse(tail.P[stop]) @ tail.q[stop]
