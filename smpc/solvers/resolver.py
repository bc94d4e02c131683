"""Re-solve what remains of a problem, at each step of a batch of trials."""

from typing import Any, NamedTuple

import numpy as np

from smpc import limits
from smpc.linalg import Mask
from smpc.problem import Problem
from smpc.solvers.first import first_plan
from smpc.solvers.mean import MeanMap, mean_map
from smpc.solvers.program import (
    Answers,
    Instances,
    Policies,
    Program,
    Status,
    empty_answers,
    pick,
    put,
    standard_form,
)
from smpc.solvers.propagation import propagate
from smpc.solvers.riccati.solver import solve_riccati
from smpc.solvers.riccati.workspace import Multipliers
from smpc.solvers.select import convex_solver
from smpc.solvers.window import Window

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
        Cut each stage off after this many steps.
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
        program, self.nominal = standard_form(problem)
        self._window = Window(program, window)
        self.plan, self._first_multipliers = plan, _ = first_plan(problem, solver)
        self._first = first = empty_answers(program, 1).policies
        first.feedforward[0], first.gains[0], first.means[0] = (
            plan.feedforward,
            plan.gains,
            plan.means,
        )
        propagate(program, self.nominal.mean, first)
        if pin_terminal_mean and len(program.whitening) and not len(program.target):
            self._window.whole = program._replace(target=plan.means[-1])

        self._solver = solver
        self._falls_back = solver == "auto" and (persist or plan.solver != "riccati")
        self._falls_back &= limits.fits(problem, "conic")
        self._stages: dict[int, Stage] = {}
        self._cached_bytes = 0
        self._multipliers = self._first_multipliers
        self.clarabel_seconds = 0.0

    def begin(self, trials: int) -> Policies:
        """Start a batch. Returns the first plan, once for each trial."""
        each = np.zeros(trials, int)
        self._multipliers = pick(self._first_multipliers, each)
        return pick(self._first, each)

    def stage(self, k: int) -> Stage:
        if k not in self._stages:
            if self._cached_bytes > CACHE_BYTES:
                self._cached_bytes -= self._stages.popitem()[1].law.influence.nbytes
            program, rows = self._window.at(k)
            self._stages[k] = Stage(program, mean_map(program), rows)
            self._cached_bytes += self._stages[k].law.influence.nbytes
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

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stages": {}, "_cached_bytes": 0}
