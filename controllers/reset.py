"""The textbook scheme: re-solve at every step as if the run began there."""

from __future__ import annotations

from numpy.typing import ArrayLike

from controllers.guarantees import plan_caveats
from smpc import Problem, Replanner
from smpc.arguments.checks import choice
from smpc.linalg import Array


class ShrinkingReset(Replanner):
    """Re-solves from the measured state with fresh risks and the original terminal target.

    The measured state is not constrained. When the terminal mean is out of reach it aims at
    the nearest mean that is not.

    Parameters
    ----------
    window : int, optional
        Look only this many steps ahead, with the LQ cost-to-go as the terminal cost. On a
        time-invariant problem it can then be stepped past the horizon.
    endless : bool
        Whether the window never sees the end of the horizon, for a run of any length.
    infeasible : "keep" or "least-violation"
        When a re-solve is infeasible, continue the last plan, or take the one that violates least.

    Attributes
    ----------
    plan : Plan
        The first plan, from the initial distribution over the whole horizon. With a window it
        may not exist, and is then asked for in vain.
    solves : dict of (trials,) arrays
        What became of the current batch's re-solves.

    Examples
    --------
    >>> from controllers import ShrinkingReset
    >>> from experiments import load_scenario
    >>> problem = load_scenario("building").problem
    >>> controller = ShrinkingReset(problem, window=12)
    >>> u = controller.step(0, problem.initial_mean)
    >>> controller.update(disturbance=[-6, -7, -8])  # a colder forecast, from step 1 on
    """

    def __init__(
        self,
        problem: Problem,
        *,
        solver: str = "auto",
        window: int | None = None,
        endless: bool = False,
        infeasible: str = "keep",
    ) -> None:
        self._keeps = choice("infeasible", infeasible, ("keep", "least-violation")) == "keep"
        super().__init__(problem, solver=solver, window=window, endless=endless)

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        self.observe(k, measurements)
        self.adopt(new := self.solve())
        if not self._keeps and new.infeasible.any():
            self.adopt(self.solve_least_violation(where=new.infeasible))
        return self.inputs()

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed."""
        always = "its bounds hold only while every re-solve is feasible"
        return [always, *plan_caveats(self.problem, self.plan if self.planned else None, noise)]
