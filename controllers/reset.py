"""The textbook scheme: re-solve at every step as if the run began there."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.counts import count, no_solves
from controllers.guarantees import tightening_caveats
from controllers.observer import Observer
from smpc import Problem, allocate_risk
from smpc.linalg import Array, Indices, apply
from smpc.solvers.program import Policies, Status, empty_answers, pick
from smpc.solvers.propagation import forecast
from smpc.solvers.resolver import Resolver


class ShrinkingReset:
    """Re-solves from the measured state with fresh risks and the original terminal target.

    The measured state is not constrained. When the terminal mean is out of reach it aims at
    the nearest mean that is not, and when a re-solve is infeasible it continues the last plan.

    Parameters
    ----------
    window : int, optional
        Look only this many steps ahead, with the LQ cost-to-go as the terminal cost.

    Attributes
    ----------
    plan : Plan
        The first plan, from the initial distribution over the whole horizon.
    solves : dict of (trials,) arrays
        What became of the current batch's re-solves.
    """

    solves: dict[str, Indices]
    _policies: Policies

    def __init__(
        self, problem: Problem, *, solver: str = "auto", window: int | None = None
    ) -> None:
        self.problem = problem = allocate_risk(problem, solver=solver)
        self._observer = Observer(problem)
        self._resolver = Resolver(problem, solver, window, persist=True)
        self.plan = self._resolver.plan
        self._begin(np.array([problem.initial_mean]))

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        states = self._observer.estimate(k, measurements)
        if k == 0:
            self._begin(states)
        self._k, self._states = k, states
        program, _, rows = self._resolver.stage(k)
        fresh = pick(self._resolver.nominal, np.zeros(len(states), int))
        r = len(program.whitening)
        instances = fresh._replace(
            mean=states,
            z=fresh.z[:, rows].copy(),
            target=fresh.target[:, : len(program.target)].copy(),
            bound=fresh.bound[:, :r, :r].copy(),
        )
        answers, fallback = self._resolver.solve(k, instances)
        solved = answers.status == Status.SOLVED
        count(self.solves, answers.status, answers.iterations, solved)
        self.solves["fallback"] += fallback

        new, current, steps = answers.policies, self._policies, slice(k, k + len(program.A))
        current.feedforward[solved, steps] = new.feedforward[solved]
        current.gains[solved, steps] = new.gains[solved]
        current.means[solved, steps] = new.means[solved, :-1]
        feedback = apply(current.gains[:, k], states - current.means[:, k])
        return self._observer.commit(current.feedforward[:, k] + feedback)

    def forecast(self, trial: int = 0) -> tuple[Array, Array]:
        """The means and covariances that one trial's current plan predicts from this step on."""
        program, current = self._resolver.stage(self._k).program, self._policies
        start, stop = self._k, self._k + len(program.A)
        policy = empty_answers(program, 1).policies
        policy.feedforward[0] = current.feedforward[trial, start:stop]
        policy.gains[0] = current.gains[trial, start:stop]
        policy.means[0] = current.means[trial, start : stop + 1]
        return forecast(program, self._states[trial], policy)

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed."""
        always = "its bounds hold only while every re-solve is feasible"
        return [always, *tightening_caveats(self.problem, noise)]

    def _begin(self, states: Array) -> None:
        self._k, self._states = 0, states
        self._policies = self._resolver.begin(len(states))
        self.solves = no_solves(len(states))
