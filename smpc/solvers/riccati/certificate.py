"""The proof that a policy is optimal: it is feasible, and its cost meets a lower bound."""

import math

from smpc.solvers.riccati.workspace import Trial
from smpc.standard.feasibility import BOUND_TOLERANCE, on_target, violated
from smpc.standard.jit import kernel
from smpc.standard.small import add_scaled, cholesky, copy, dot, fill, long_dot

# The largest accepted gap between the cost and its lower bound, relative to the cost.
OPTIMALITY = 1e-7


@kernel
def certified(trial: Trial) -> bool:
    """Whether the evaluated policy is feasible and optimal."""
    program, law, instance, policy, _, sweep = trial
    for j in range(len(instance.z)):
        if violated(policy.slack[j], instance.z[j], policy.sigma[j], program.rows.resolution[j]):
            return False
    copy(sweep.square, sweep.room, len(sweep.room), len(sweep.room))
    return (
        cholesky(sweep.square, BOUND_TOLERANCE)
        and on_target(program, law.reachable, policy.means, instance.target)
        and duality_gap(trial) <= OPTIMALITY * policy.magnitude[0] < math.inf
    )


@kernel
def duality_gap(trial: Trial) -> float:
    """The policy's cost less a lower bound on the optimum.

    The gains minimise the Lagrangian exactly for the pulls λ' = 2wσ/z, and greater pulls can
    only raise that minimum. So any ν ≥ λ' gives a bound, with the mean's part moved from λ to ν.
    A saturated row has no σ left to shrink, and is better served by its own λ than by λ'.
    """
    _, law, instance, policy, multipliers, sweep = trial
    move, size = sweep.eta, len(sweep.eta)
    fill(move, 0.0)
    gap = _terminal_product(trial, False)
    for j in range(len(instance.z)):
        pull, influence = multipliers.pull[j], law.influence[j]
        if pull == 0 and multipliers.weight[j] == 0:
            continue
        nu = exact = 2 * multipliers.weight[j] * policy.sigma[j] / instance.z[j]
        if pull > exact and 2 * policy.slack[j] <= (pull - exact) * law.stiffness[j]:
            nu = pull
        gap += nu * policy.slack[j] - exact * instance.z[j] * policy.sigma[j]
        add_scaled(move, (nu - pull) / 2, influence, size)
    return gap + long_dot(move, move, size)


@kernel
def cost_floor(trial: Trial, spread_cost: float) -> float:
    """A lower bound on the optimum that stays useful as an infeasible problem's pulls diverge.

    The spread's part of the dual function is concave and non-negative, so scaling (λ', Λ) down
    until λ' ≤ λ scales it down by no more.
    """
    _, _, instance, policy, multipliers, _ = trial
    used = _terminal_product(trial, True)
    mean_part = policy.cost[0] - spread_cost - used - _terminal_product(trial, False)
    spread_part, scale = spread_cost + used, 1.0
    for j in range(len(instance.z)):
        mean_part -= multipliers.pull[j] * policy.slack[j]
        exact = 2 * multipliers.weight[j] * policy.sigma[j] / instance.z[j]
        spread_part += exact * instance.z[j] * policy.sigma[j]
        if exact * scale > multipliers.pull[j]:
            scale = multipliers.pull[j] / exact
    return max(mean_part + scale * spread_part, policy.cost[0] - duality_gap(trial))


@kernel
def _terminal_product(trial: Trial, of_covariance: bool) -> float:
    """tr ΛΣ_N or tr ΛG."""
    X = trial.policy.terminal_cov if of_covariance else trial.sweep.room
    root, total = trial.multipliers.terminal, 0.0
    for a in range(len(X)):
        for b in range(len(X)):
            total += X[a, b] * dot(root[a], root[b], len(X))
    return total
