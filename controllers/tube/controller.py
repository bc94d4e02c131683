"""The tube controller of Hewing, Wabersich and Zeilinger (2020)."""

from __future__ import annotations

import logging

import numpy as np
from numpy.typing import ArrayLike

from controllers.guarantees import plan_caveats
from controllers.tube.design import nominal_plan
from controllers.tube.stages import Stages, drift
from smpc import InfeasibleError, Plan, Problem, SolverError, allocate_risk, checks, solve
from smpc.counts import ADOPTED, KEPT, Counts
from smpc.feedback.base import Feedback
from smpc.feedback.live import checked_window, require_endless, with_references
from smpc.linalg import Array, Indices, apply
from smpc.named import Named
from smpc.standard.lowering import holding_mean, standard_form, with_costs_of
from smpc.standard.plans import given_way, long_law
from smpc.standard.program import Status, feedback_only
from smpc.standard.propagation import forecast
from smpc.standard.window import Window


class Tube(Feedback):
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
    plan : Plan
        The gains, and the nominal path that is optimal over the whole horizon.
    gain_source : "lqr", "steering" or "given"
    solves : dict of (trials,) arrays
        What became of the current batch's QPs.
    """

    _stages: Stages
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
        super().__init__(problem := allocate_risk(problem, solver=solver))
        view = Window(standard_form(problem)[0], window, endless)
        (N, n, m), hidden = problem.model.B.shape, view.whole.A.shape[1] - problem.model.n_states
        if gains is not None:
            gains = checks.matrices("gains", gains, N, np.atleast_2d)
            checks.require_shape("gains", gains, m, n)
            self._adopt(
                nominal_plan(problem, np.pad(gains, [(0, 0), (0, 0), (0, hidden)])), view, "given"
            )
            return
        try:
            lqr = view.spread_cost_to_go.gains
            self._adopt(
                nominal_plan(problem, lqr[np.zeros(N, int)] if endless else lqr), view, "lqr"
            )
        except (InfeasibleError, SolverError):
            self._adopt(solve(problem, solver=solver), view, "steering")
            logging.getLogger("smpc").info("`tube` takes the steering gains: LQR's are infeasible.")

    @property
    def solves(self) -> dict[str, Indices]:
        return self._counts.by_name

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        states = self._estimate(k, measurements)
        if k == 0:
            self._begin(len(states))
        self._match_set()
        if k:
            self._slide(k)
        self._states = states
        self._program, self._gains, _, _ = self._stages[k]
        self._replan(k)
        v = self._paths[:, 0, : self.problem.model.n_inputs]
        return self._commit(v + apply(self._gains[0], states - self._nominal))

    def forecast(self, trial: int = 0) -> tuple[Array, Array]:
        """The means and covariances that one trial's current plan predicts from this step on."""
        (_, n, m), path = self.problem.model.B.shape, self._paths[trial]
        policy = feedback_only(self._program, self._gains)
        policy.feedforward[0], policy.means[0] = path[:, :m], [self._nominal[trial], *path[:, m:]]
        means, covariances = forecast(self._program, self._states[trial], policy)
        return means[:, :n], covariances[:, :n, :n]

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        reasons = plan_caveats(self.problem, self.plan, noise)
        if self._stages.lacking:
            reasons.append(
                f"its window has no terminal set, because {self._stages.lacking}, so its bounds "
                "hold only while every QP is feasible"
            )
        soft = any(entry.penalty is not None for entry in self.problem.constraints)
        if soft and self._stages.window.length < self.problem.horizon:
            reasons.append("a window may give way on a soft limit that the first plan kept")
        return reasons

    def set_reference(
        self,
        reference: Named | None = None,
        *,
        output_reference: Named | None = None,
        input_reference: Named | None = None,
    ) -> None:
        """Track other references from the next step on. They are given as for `Problem`.

        The gains and the nominal paths stay. A terminal set follows as fast as is safe.
        """
        others = {"output_reference": output_reference, "input_reference": input_reference}
        self._problem = with_references(self._problem, reference=reference, **others)
        whole = with_costs_of(self._problem, self._stages.window.whole)
        for stages in {self._at_start, self._stages}:
            stages.follow(whole)

    def _adopt(self, plan: Plan, view: Window, source: str) -> None:
        """Build the tube around `plan`."""
        problem, (means, gains) = self.problem, long_law(plan)
        # A nominal end that moved with the measurements would add to the terminal covariance.
        view = Window(holding_mean(problem, view.whole, means[-1]), view.length, view.endless)
        _, owners = problem._faces
        held = ~given_way(problem, plan)[owners]
        self._at_start = Stages(problem, view, gains, held & (view.length >= problem.horizon))
        if view.length >= problem.horizon:
            self._at_start.first_path = np.hstack([plan.feedforward, means[1:]])
        self.plan, self.gain_source = plan, source
        self._begin(1)

    def _run_past_horizon(self, k: int) -> None:
        if k < 0 or not (window := self._stages.window).endless:
            require_endless(self.problem, self._stages.window.length, k)
            if k == self._k + 1:
                # The last gains of a finite horizon let go of the state, so the first go on.
                gains = self._stages.gains[np.zeros(self.problem.horizon, int)]
                endless = Window(window.whole, window.length, True)
                firm = np.zeros(len(window.whole.rows.b), bool)
                self._stages = Stages(self.problem, endless, gains, firm)
                self._theta = self._theta[:, :0]

    def _begin(self, trials: int) -> None:
        self._stages = stages = self._at_start
        self._paths = np.tile(stages.first_path, (trials, 1, 1))
        self._duals = np.tile(stages.first_duals, (trials, 1))
        self._states = self._nominal = np.tile(self.problem._augmented.initial_mean, (trials, 1))
        self._program, self._gains, _, _ = stages[0]
        self._theta, self._counts = np.zeros((trials, 0)), Counts(trials)

    def _slide(self, k: int) -> None:
        """Move the paths on to step `k`, and fill their window by the terminal law."""
        stages, m = self._stages, self.problem.model.n_inputs
        self._nominal = drift(self._program, 0, self._nominal, self._paths[:, 0, :m])
        end = self._paths[:, -1, m:]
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
        answer = qp.solve(self._nominal, self._states - self._nominal, *start)
        self._paths, theta[:], self._duals[:, duals] = answer[:3]
        solved = answer.status == Status.SOLVED.value
        self._counts.add_outcomes(np.where(solved, ADOPTED, KEPT[answer.status]))
        self._counts.add_work(answer.fallback, answer.iterations)
