"""The textbook scheme: re-solve at every step as if the run began there."""

from numpy.typing import ArrayLike

from controllers.guarantees import tightening_caveats
from smpc import Problem, Replanner
from smpc.linalg import Array


class ShrinkingReset(Replanner):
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

    def __init__(
        self, problem: Problem, *, solver: str = "auto", window: int | None = None
    ) -> None:
        super().__init__(problem, solver=solver, window=window)

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        self.observe(k, measurements)
        self.adopt(self.solve())
        return self.inputs()

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed."""
        always = "its bounds hold only while every re-solve is feasible"
        return [always, *tightening_caveats(self.problem, noise)]
