"""The tube controller of Hewing, Wabersich and Zeilinger (2020)."""

import logging
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controllers.guarantees import tightening_caveats
from controllers.tube.design import nominal_plan, pinned, require_solved, tighten
from controllers.tube.qp import NominalQP, Terminal
from controllers.tube.terminal_set import EFFORTS, NoTerminalSet, TerminalSet, terminal_set
from smpc import InfeasibleError, Plan, Problem, SolverError, allocate_risk, checks, solve
from smpc.counts import ADOPTED, KEPT, Counts
from smpc.linalg import Array, Indices, apply
from smpc.observer import Observer
from smpc.standard.lowering import standard_form
from smpc.standard.program import Program, Status, empty_answers, pick
from smpc.standard.propagation import forecast
from smpc.standard.window import Window


class Stage(NamedTuple):
    """One step's QP, and where its multipliers lie among the whole run's."""

    program: Program
    qp: NominalQP
    duals: Indices


class Tube:
    """Indirect-feedback stochastic MPC: u = v + K (x − z), whose nominal state z is never reset.

    The error x − z does not depend on what is planned, so the chance constraints become fixed
    limits on the nominal path. The measurement enters through the cost alone.

    Parameters
    ----------
    gains : (m, n) or (N, m, n), optional
        By default finite-horizon LQR, or the covariance-steering plan's if those are infeasible.
    window : int, optional
        Look only this many steps ahead, with the LQ cost-to-go as the terminal cost and, for a
        time-invariant model, a terminal set.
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

    _nominal: Array
    _set: TerminalSet | None
    _stages: dict[int, Stage]

    def __init__(
        self,
        problem: Problem,
        *,
        gains: checks.PerStep | None = None,
        window: int | None = None,
        solver: str = "auto",
    ) -> None:
        self.problem = problem = allocate_risk(problem, solver=solver)
        self._observer = Observer(problem)
        self._window = Window(standard_form(problem)[0], window)
        if gains is not None:
            gains = checks.matrices("gains", gains, problem.horizon, np.atleast_2d)
            checks.require_shape("gains", gains, problem.model.n_inputs, problem.model.n_states)
            self._adopt(nominal_plan(problem, gains), "given")
            return
        try:
            self._adopt(nominal_plan(problem, self._window.cost_to_go.gains), "lqr")
        except (InfeasibleError, SolverError):
            self._adopt(solve(problem, solver=solver), "steering")
            logging.getLogger("smpc").info("`tube` takes the steering gains: LQR's are infeasible.")

    @property
    def solves(self) -> dict[str, Indices]:
        return self._counts.by_name

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        states = self._observer.estimate(k, measurements)
        if k == 0:
            self._begin(len(states))
        self._replan(k, states)
        m, nominal = self.problem.model.n_inputs, self._nominal
        v = self._paths[:, k, :m].copy()
        self._nominal = self.problem.model.drift(k, nominal, v)
        self._latest = k, states, nominal
        return self._observer.commit(v + apply(self.plan.gains[k], states - nominal))

    def forecast(self, trial: int = 0) -> tuple[Array, Array]:
        """The means and covariances that one trial's current plan predicts from this step on."""
        k, states, nominal = self._latest
        program, m = self._stage(k).program, self.problem.model.n_inputs
        steps, policy = slice(k, k + len(program.A)), empty_answers(program, 1).policies
        policy.feedforward[0] = self._paths[trial, steps, :m]
        policy.gains[0] = self.plan.gains[steps]
        policy.means[0] = [nominal[trial], *self._paths[trial, steps, m:]]
        return forecast(program, states[trial], policy)

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        return tightening_caveats(self.problem, noise) + self._window_caveats

    def _adopt(self, plan: Plan, source: str) -> None:
        """Build the tube around `plan`, and solve the first window to start every trial from."""
        problem, length = self.problem, self._window.length
        self.plan, self.gain_source, self._limits = plan, source, tighten(problem, plan.gains)
        self._first_path = np.hstack([plan.feedforward, plan.means[1:]])
        self._window_caveats: list[str] = []
        if length < problem.horizon:
            status, self._first_path[:length], duals = self._start_sliding()
            require_solved(status, f"a window of {length} is too short to reach a terminal set")
        else:
            *_, duals = self._start_with(None)
        faces = len(self._set.h) if self._set else 0
        self._first_duals = np.zeros(plan.means.size + len(problem.halfspaces) + faces)
        self._first_duals[self._stage(0).duals] = duals
        self._begin(1)

    def _start_sliding(self) -> tuple[Status, Array, Array]:
        """Take the first terminal set that the window can reach, or none if none exists."""
        first, window = None, self._window
        for effort in EFFORTS:
            try:
                candidate = terminal_set(
                    self.problem, window.whole.units, self._limits.bound, window.length, effort
                )
            except NoTerminalSet as reason:
                if first is None:
                    self._window_caveats.append(
                        f"its window has no terminal set, because {reason}, so its bounds hold "
                        "only while every QP is feasible"
                    )
                break
            first = self._start_with(candidate)
            if first[0] == Status.SOLVED:
                break
        return first or self._start_with(None)

    def _start_with(self, terminal: TerminalSet | None) -> tuple[Status, Array, Array]:
        self._set, self._stages = terminal, {}
        return self._stage(0).qp.start(self.problem.initial_mean)

    def _begin(self, trials: int) -> None:
        self._paths = np.tile(self._first_path, (trials, 1, 1))
        self._duals = np.tile(self._first_duals, (trials, 1))
        self._nominal = np.tile(self.problem.initial_mean, (trials, 1))
        self._latest = 0, self._nominal, self._nominal
        self._counts = Counts(trials)

    def _replan(self, k: int, states: Array) -> None:
        """Solve step `k`'s QP. A trial whose QP is not solved keeps its shifted path."""
        program, qp, duals = self._stage(k)
        steps = slice(k, k + len(program.A))
        if k > 0 and len(program.A) == self._window.length:
            self._extend(steps.stop - 1)
        start = self._paths[:, steps], self._duals[:, duals]
        answer = qp.solve(self._nominal, states - self._nominal, *start)
        self._paths[:, steps], self._duals[:, duals] = answer.paths, answer.multipliers
        solved = answer.status == Status.SOLVED.value
        self._counts.add_outcomes(np.where(solved, ADOPTED, KEPT[answer.status]))
        self._counts.add_work(answer.fallback, answer.iterations)

    def _extend(self, k: int) -> None:
        """Add step `k` to the paths by the terminal law, as the window slides over it."""
        m, tail = self.problem.model.n_inputs, self._window.cost_to_go
        gain, offset = self._set[2:] if self._set else (tail.gains[k], tail.offsets[k])
        z = self._paths[:, k - 1, m:]
        v = self._paths[:, k, :m] = apply(gain, z) + offset
        self._paths[:, k, m:] = self.problem.model.drift(k, z, v)

    def _stage(self, k: int) -> Stage:
        if k not in self._stages:
            program, rows = self._window.at(k)
            (N, n, _), p = self._window.whole.B.shape, len(self.problem.halfspaces)
            stop = k + len(program.A)
            terminal, at = self._terminal(stop), N * n + p + (n if stop < N else 0)
            qp = NominalQP(program, self.plan.gains[k:stop], pick(self._limits, rows), terminal)
            # The run's multipliers are those of its dynamics, half-spaces, target and terminal set.
            duals = np.r_[
                k * n : stop * n, N * n + rows.start : N * n + rows.stop, at : at + len(terminal.G)
            ]
            self._stages[k] = Stage(program, qp, duals)
        return self._stages[k]

    def _terminal(self, stop: int) -> Terminal:
        problem = self.problem
        if stop < problem.horizon:
            G, h = self._set[:2] if self._set else pinned(problem, None)[:2]
            return Terminal(G, np.full(len(h), -np.inf), h)
        # A nominal end that moved with the measurements would add to the terminal covariance.
        if problem.terminal_mean is None and problem.terminal_cov is not None:
            return pinned(problem, self.plan.means[-1])
        return pinned(problem, problem.terminal_mean)

    def __getstate__(self) -> dict[str, Any]:
        # OSQP's factorisations do not pickle, and are quick to make again.
        return vars(self) | {"_stages": {}}
