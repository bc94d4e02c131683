"""What every solver returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from smpc.errors import InputError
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
    Rates, delays, totals and an unknown disturbance give it memory: hidden states h, which add
    `hidden_gains[k] (h_k − hidden_means[k])`. `controllers.SolveOnce` keeps track of them.

    Attributes
    ----------
    means : (N+1, n)
    covariances : (N+1, n, n)
    feedforward : (N, m)
    gains : (N, m, n)
    input_covariances : (N, m, m)
    cost : float
        The expected cost, with the spread under its own weights if it has any.
    penalty : float
        What the soft constraints add to that, where the plan gives way.
    risks, budgets : (p,)
        Each half-space's planned risk, under its own tightening, and its limit. A ball's is that
        of its riskiest face, times its faces.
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
        From the `paper` solver only, for a problem without hidden states.
    gap, solves : float or None, int
        Among obstacles: by how much of its cost a better route might undercut it, and the solves
        that the search took. A local route has no gap.
    linearizations : int
        How many a nonlinear model took to converge.
    hidden_names : tuple of str
    hidden_means, hidden_gains : (N+1, h), (N, m, h), or None

    Examples
    --------
    >>> from experiments import load_scenario
    >>> from smpc import solve
    >>> plan = solve(load_scenario("double-integrator").problem)
    >>> k, x = 0, [0.5, 8.0]
    >>> u = plan.feedforward[k] + plan.gains[k] @ (x - plan.means[k])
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
    penalty: float = 0.0
    gap: float | None = None
    solves: int = 0
    linearizations: int = 0
    hidden_names: tuple[str, ...] = ()
    hidden_means: Array | None = None
    hidden_gains: Array | None = None

    def inputs(self, k: int, states: Array, hidden: Array | None = None) -> Array:
        """The policy at step `k`, for one state `(n,)` or a batch `(trials, n)`."""
        inputs = self.feedforward[k] + apply(self.gains[k], states - self.means[k])
        if self.hidden_gains is None or self.hidden_means is None:
            return inputs
        if hidden is None:
            cause = f"is missing: this policy also acts on {', '.join(self.hidden_names)}"
            raise InputError("hidden", f"{cause}. `controllers.SolveOnce` keeps track of them")
        return inputs + apply(self.hidden_gains[k], hidden - self.hidden_means[k])

    def __repr__(self) -> str:
        steps = len(self.feedforward)
        return f"Plan({self.status}, cost {self.cost:.9g}, {steps} steps, by {self.solver})"
