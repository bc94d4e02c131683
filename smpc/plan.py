"""What every solver returns."""

from dataclasses import dataclass
from typing import NamedTuple

from smpc.linalg import Array, apply


class HistoryGains(NamedTuple):
    """The paper's policy on the whole history, each `(N m, (N+2) n)`.

    With X = [1; x_0; ...; x_N], where 1 is a vector of n ones, the inputs are U = L X, and
    K = L (I − 𝓑L)⁻¹ is the variable in which the program is convex.
    """

    K: Array
    L: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """The policy u_k = v_k + K_k (x_k − μ_k), and the moments that it leads to.

    Under output feedback the policy acts on the estimate, and the moments are the true state's.

    Attributes
    ----------
    means : (N+1, n)
    covariances : (N+1, n, n)
    feedforward : (N, m)
    gains : (N, m, n)
    input_covariances : (N, m, m)
    cost : float
        The expected cost.
    risks, budgets : (p,)
        Each half-space's planned risk, under its own tightening, and its limit.
    status : str
        "optimal", or "mean-only" from `steer_mean`, which ignores the spread.
    solver : str
        The solver that produced the answer.
    seconds : float
        The time taken, without imports and compilation.
    iterations : int
    fallback : str or None
        Why `auto` went on to `conic`, if it did.
    history_gains : HistoryGains or None
        From the `paper` solver only.
    """

    means: Array
    covariances: Array
    feedforward: Array
    gains: Array
    input_covariances: Array
    cost: float
    risks: Array
    budgets: Array
    status: str
    solver: str
    seconds: float = 0.0
    iterations: int = 0
    fallback: str | None = None
    history_gains: HistoryGains | None = None

    def inputs(self, k: int, states: Array) -> Array:
        """The policy at step `k`, for one state `(n,)` or a batch `(trials, n)`."""
        return self.feedforward[k] + apply(self.gains[k], states - self.means[k])

    def __repr__(self) -> str:
        steps = len(self.feedforward)
        return f"Plan({self.status}, cost {self.cost:.9g}, {steps} steps, by {self.solver})"
