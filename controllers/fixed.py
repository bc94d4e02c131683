"""Controllers that plan once."""

from numpy.typing import ArrayLike

from controllers.guarantees import tightening_caveats
from smpc import Plan, Problem, solve, steer_mean
from smpc.linalg import Array
from smpc.observer import Observer


class FixedPolicy:
    """Follows `plan` to the end."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem = problem
        self.plan = plan
        self._observer = Observer(problem)

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        states = self._observer.estimate(k, measurements)
        return self._observer.commit(self.plan.inputs(k, states))


class OpenLoop(FixedPolicy):
    """Mean steering alone: one input sequence, whatever is measured."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, steer_mean(problem))

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed."""
        return ["it ignores the chance constraints and the terminal covariance"]


class SolveOnce(FixedPolicy):
    """The paper's policy: one solve from the initial distribution, then its feedback."""

    def __init__(self, problem: Problem, *, solver: str = "auto") -> None:
        super().__init__(problem, solve(problem, solver=solver))

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        return tightening_caveats(self.problem, noise)
