"""Controllers that plan once."""

from __future__ import annotations

from numpy.typing import ArrayLike

from controllers.guarantees import plan_caveats
from smpc import Plan, Problem, solve, steer_mean
from smpc.feedback.base import Feedback
from smpc.linalg import Array
from smpc.lowering.lowered import lower


class FixedPolicy(Feedback):
    """Follows `plan` to the end."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(lower(problem))
        self.plan = plan

    def step(self, k: int, measurements: ArrayLike) -> Array:
        """The inputs at step `k`, for one trial or a batch. Step 0 begins anew."""
        states, n = self._estimate(k, measurements), self.problem.model.n_states
        return self._commit(self.plan.inputs(k, states[:, :n], states[:, n:]))


class OpenLoop(FixedPolicy):
    """Mean steering alone: one input sequence, whatever is measured.

    Examples
    --------
    >>> from controllers import OpenLoop
    >>> from experiments import load_scenario
    >>> problem = load_scenario("double-integrator").problem
    >>> controller = OpenLoop(problem)
    >>> controller.step(0, problem.initial_mean).shape
    (1,)
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, steer_mean(problem))

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed."""
        return ["it ignores the chance constraints and the terminal covariance"]


class SafeOpenLoop(FixedPolicy):
    """The best fixed inputs that keep every risk: the fair baseline for feedback.

    Fixed inputs cannot change a covariance, so it leaves out the terminal bound on that. It raises
    `InfeasibleError` if the spread outgrows the room that the constraints leave.

    Examples
    --------
    >>> from controllers import SafeOpenLoop
    >>> from experiments import load_scenario
    >>> docking = load_scenario("docking").with_value("constraints.approach.joint_risk", 0.2)
    >>> controller = SafeOpenLoop(docking.problem)
    >>> bool(controller.plan.gains.any())
    False
    """

    def __init__(self, problem: Problem, *, solver: str = "auto") -> None:
        plan = solve(problem.replace(terminal_cov=None), solver=solver, feedback=False)
        super().__init__(problem, plan)

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        return plan_caveats(self.problem, self.plan, noise)


class SolveOnce(FixedPolicy):
    """The paper's policy: one solve from the initial distribution, then its feedback.

    Examples
    --------
    >>> from controllers import SolveOnce
    >>> from experiments import load_scenario
    >>> problem = load_scenario("double-integrator").problem
    >>> controller = SolveOnce(problem)
    >>> controller.step(0, [[0, 8], [1, 7], [-1, 9]]).shape  # three trials at once
    (3, 1)
    """

    def __init__(self, problem: Problem, *, solver: str = "auto") -> None:
        super().__init__(problem, solve(problem, solver=solver))

    def caveats(self, noise: str = "gaussian") -> list[str]:
        """Why the risk bounds are not guaranteed under `noise`. Empty when they are."""
        return plan_caveats(self.problem, self.plan, noise)
