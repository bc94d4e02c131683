"""The tube controller of Hewing, Wabersich and Zeilinger (2020)."""

from __future__ import annotations

import logging
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from controllers.guarantees import WITHOUT_FEEDBACK, lacks_feedback, plan_caveats
from controllers.tube.design import free_plan, nominal_plan, tighten
from controllers.tube.stages import Design, Stages
from smpc import InfeasibleError, Plan, Problem, SolverError
from smpc.arguments import checks
from smpc.feedback.counts import ADOPTED, KEPT, Counts
from smpc.feedback.live import checked_window, plans_whole
from smpc.feedback.receding import Receding
from smpc.linalg import Array, Indices, apply
from smpc.lowering.to_plan import given_way, long_law
from smpc.lowering.to_program import holding_mean
from smpc.planning.loop import settle
from smpc.planning.rounds import Round
from smpc.standard.program import Status, feedback_only
from smpc.standard.propagation import forecast
from smpc.standard.window import Window

# After OSQP has failed a trial this many times in a row, Clarabel takes this many steps alone.
PATIENCE, PAUSE = 2, 8


class Tube(Receding[Stages]):
    """Indirect-feedback stochastic MPC: u = v + K (x − z), whose nominal state z is never reset.

    The error x − z does not depend on what is planned, so the chance constraints become fixed
    limits on the nominal path. The measurement enters through the cost alone.

    Parameters
    ----------
    gains : (m, n) or (N, m, n), optional
        By default finite-horizon LQR, or the covariance-steering plan's if those are infeasible.
    window : int, optional
        Look only this many steps ahead, with the LQ cost-to-go as the terminal cost and, for a
        time-invariant model, a terminal set. It can then be stepped past the horizon.
    endless : bool
        Whether the window never sees the end of the horizon, for a run of any length.
    solver : str
        For the covariance-steering plan, if it is needed.

    Attributes
    ----------
    planned : bool
        Whether it begins from `plan`. A window does without, as that of a `Replanner` does.
    gain_source : "lqr", "steering" or "given"
    solves : dict of (trials,) arrays
        What became of the current batch's QPs.

    Examples
    --------
    >>> from controllers import Tube
    >>> from experiments import load_scenario
    >>> problem = load_scenario("converter").problem
    >>> controller = Tube(problem, window=11)
    >>> controller.step(0, problem.initial_mean).shape
    (1,)
    """

    _stranded: bool
    _misses: Indices
    _paths: Array
    _nominal: Array
    _theta: Array

    def __init__(
        self,
        problem: Problem,
        *,
        gains: checks.PerStep | None = None,
        window: int | None = None,
        endless: bool = False,
        solver: str = "auto",
    ) -> None:
        window = checked_window(problem, window, endless)
        settled = settle(problem, solver)
        super().__init__(lowered := settled.lowered)
        problem, view = lowered.problem, Window(lowered.program, window, endless)
        (N, n, m), hidden = problem.model.B.shape, view.whole.A.shape[1] - problem.model.n_states
        if gains is None:
            self._gains_asked = view.spread_cost_to_go.gains[np.arange(N) * (not endless)]
        else:
            gains = checks.matrices("gains", gains, N, np.atleast_2d)
            checks.require_shape("gains", gains, m, n)
            self._gains_asked = np.pad(gains, [(0, 0), (0, 0), (0, hidden)])
        source, self.planned = "lqr" if gains is None else "given", plans_whole(problem, window)
        if self.planned:
            try:
                self._plan_whole(settled, view, source)
            except InfeasibleError:
                if view.length >= N or "plan" in vars(self):
                    raise
                self.planned = False
        if not self.planned:
            self._adopt(free_plan(lowered, self._gains_asked, view), view, source)

    @cached_property
    def plan(self) -> Plan:
        """The gains, and the nominal path that is optimal over the whole horizon."""
        return nominal_plan(self._lowered, self._gains_asked)

    def _plan_whole(self, settled: Round, view: Window, source: str) -> None:
        try:
            self._adopt(self.plan, view, source)
        except (InfeasibleError, SolverError):
            if source == "given":
                raise
            self.plan = settled.plan
            self._adopt(self.plan, view, "steering")
            logging.getLogger("smpc").info("`tube` takes the steering gains: LQR's are infeasible.")
        if source != "given" and lacks_feedback(self.problem, self.plan):
            logging.getLogger("smpc").warning("`tube` %s", WITHOUT_FEEDBACK)

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        states = self._estimate(k, measurements)
        if k == 0:
            self._begin(len(states))
        self._match_set()
        if k:
            self._slide(k)
        self._program, self._gains, _, _ = self._stages[k]
        self._states = states - self._program.origin.states[0]
        self._replan(k)
        v = self._paths[:, 0, : self.problem.model.n_inputs]
        feedback = apply(self._gains[0], self._states - self._nominal)
        return self._commit(v + feedback + self._program.origin.inputs)

    def forecast(self, trial: int = 0) -> tuple[Array, Array]:
        """The means and covariances that one trial's current plan predicts from this step on."""
        (_, n, m), path = self.problem.model.B.shape, self._paths[trial]
        policy = feedback_only(self._program, self._gains)
        policy.feedforward[0], policy.means[0] = path[:, :m], [self._nominal[trial], *path[:, m:]]
        means, covariances = forecast(self._program, self._states[trial], policy)
        return means[:, :n], covariances[:, :n, :n]

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        reasons = plan_caveats(self.problem, self.plan if self.planned else None, noise)
        if self._stages.lacking:
            reasons.append(
                f"its window has no terminal set, because {self._stages.lacking}, so its bounds "
                "hold only while every QP is feasible"
            )
        if self._stages.widths and not self._stages.widths.settles:
            reasons.append("its width never settles, so its bounds hold only up to the horizon")
        if self._stranded:
            reasons.append("it planned for the end of the horizon, and found no safe path past it")
        soft = any(entry.penalty is not None for entry in self.problem.constraints)
        if soft and self._stages.window.length < self.problem.horizon:
            reasons.append("a window may give way on a soft limit that the first plan kept")
        return reasons

    def _adopt(self, plan: Plan, view: Window, source: str) -> None:
        """Build the tube around `plan`."""
        problem, (means, gains), N = self.problem, long_law(plan), self.problem.horizon
        means, inputs = (
            means - view.whole.origin.states,
            plan.feedforward - view.whole.origin.inputs,
        )
        # A nominal end that moved with the measurements would add to the terminal covariance.
        view = Window(holding_mean(problem, view.whole, means[-1]), view.length, view.endless)
        # The last gains of a finite horizon let go of the state, so earlier ones go on past it.
        lasting = min(N // 2, max(N - view.length - 1, 0)) if source == "steering" else 0
        if view.endless:
            gains = gains[np.minimum(np.arange(N), lasting := view.start(N))]
        limits, (_, owners, repeated) = tighten(self._lowered, gains), self._lowered.faces
        held = ~given_way(problem, plan)[owners] & ~repeated & (view.length >= N)
        limits = limits._replace(cap=np.where(held, np.inf, limits.cap))
        path = np.hstack([inputs, means[1:]])
        self._at_start = Stages(
            Design(self._lowered, gains, gains[lasting], limits, means[0], path), view
        )
        self.gain_source = source
        self._begin_step(0)
        self._begin(1)

    def _begin(self, trials: int) -> None:
        self._stages = stages = self._at_start
        self._paths = np.tile(stages.first_path, (trials, 1, 1))
        self._duals = np.tile(stages.first_duals, (trials, 1))
        self._states = self._nominal = np.tile(stages.start, (trials, 1))
        self._program, self._gains, _, _ = stages[0]
        self._stranded, self._misses = False, np.zeros(trials, np.int64)
        self._theta, self._counts = np.zeros((trials, 0)), Counts(trials)

    def _slide(self, k: int) -> None:
        """Move the paths on to step `k`, and fill their window by the terminal law."""
        stages, m = self._stages, self.problem.model.n_inputs
        # A path's own state keeps it feasible. Its rounding joins the error, which is fed back.
        self._nominal, end = self._paths[:, 0, m:], self._paths[:, -1, m:]
        self._paths, start = self._paths[:, 1:], stages.window.start(k)
        for later in range(start + self._paths.shape[1], start + len(stages[k].gains)):
            step = stages.next_step(later, end, self._theta)
            self._paths, end = np.hstack([self._paths, step[:, None]]), step[:, m:]

    def _match_set(self) -> None:
        """Give each trial room for a terminal set that has changed."""
        trials, stages = len(self._paths), self._stages
        moves = stages.set.H.shape[1] if stages.set else 0
        if self._theta.shape[1] != moves or self._duals.shape[1] != stages.duals:
            self._theta, self._duals = np.zeros((trials, moves)), np.zeros((trials, stages.duals))

    def _replan(self, k: int) -> None:
        """Solve step `k`'s QP. A trial whose QP is not solved keeps its shifted path."""
        _, _, qp, duals = self._stages[k]
        theta = self._theta[:, : qp.moves]
        start = self._paths, theta, self._duals[:, duals]
        answer = qp.solve(
            self._nominal, self._states - self._nominal, *start, self._misses >= PATIENCE
        )
        self._misses = answer.fallback * (self._misses + 1) % (PATIENCE + PAUSE)
        self._paths, theta[:], self._duals[:, duals] = answer[:3]
        solved = answer.status == Status.SOLVED.value
        if k == self.problem.horizon and not self._at_start.window.endless:
            self._stranded = not solved[np.isfinite(self._states).all(axis=1)].all()
        self._counts.add_outcomes(np.where(solved, ADOPTED, KEPT[answer.status]))
        self._counts.add_work(answer.fallback, answer.iterations)
