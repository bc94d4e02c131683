"""Between a `Plan`, on the user's own states, and a policy on the standard form."""

from typing import Any

import numpy as np

from smpc.linalg import Array, apply, transpose
from smpc.lowering.lowered import Lowered
from smpc.plan import Plan
from smpc.problem.statement import Problem
from smpc.problem.tightening import planned_risk
from smpc.standard.feasibility import violated
from smpc.standard.program import Policies, feedback_only, penalty
from smpc.standard.propagation import propagate

# A soft row has given way when its planned risk is this many times its limit.
GIVEN_WAY = 1 + 1e-4


def plan_of(lowered: Lowered, policy: Policies, **record: Any) -> Plan:
    """Propagate a batch of one policy into a plan. `record` says how it was found."""
    spread = propagate(lowered.program, lowered.instance.mean, policy)
    return propagated_plan(lowered, policy, spread, **record)


def propagated_plan(
    lowered: Lowered, policy: Policies, spread: tuple[Array, Array], **record: Any
) -> Plan:
    """The same, for a policy for which `propagate` has returned `spread`."""
    problem, long, program = lowered.problem, lowered.long, lowered.program
    means, n = policy.means[0] + program.origin.states, problem.model.n_states
    covariances, input_covariances = spread
    if problem.fixed and problem.fixed.blind:  # Its gains act on an estimate that never moves.
        policy = policy._replace(gains=np.zeros_like(policy.gains))
        record["history_gains"] = None
    covariances = covariances + (long.kalman.errors if long.kalman else 0)
    if names := long.model.state_names[n:]:
        record |= {"hidden_means": means[:, n:], "hidden_gains": policy.gains[0, ..., n:]}
        record |= {"hidden_names": names, "history_gains": None}
    if problem.fixed:
        record |= {key: getattr(problem.fixed, key) for key in ("gap", "solves", "linearizations")}
    return Plan(
        means=means[:, :n],
        covariances=covariances[:, :n, :n],
        feedforward=policy.feedforward[0] + program.origin.inputs,
        gains=policy.gains[0, ..., :n],
        input_covariances=input_covariances,
        cost=float(policy.cost[0]) + program.origin_cost,
        penalty=float(penalty(policy, lowered.instance.z, lowered.instance.cap)[0]),
        risks=row_risks(lowered, policy),
        budgets=problem.halfspaces.risk,
        **record,
    )


def row_risks(lowered: Lowered, policy: Policies) -> Array:
    """The planned risks of the problem's half-spaces, under a batch of one propagated policy."""
    faces, owners, _ = lowered.faces
    each = planned_risk(policy.slack[0], policy.sigma[0], faces.resolution, faces.tightening)
    # Within the solvers' tolerance, which a tube may use twice, a half-space keeps its risk.
    slack, z = policy.slack[0] + faces.resolution / 10, lowered.instance.z[0]
    kept = ~violated(slack, z, policy.sigma[0], faces.resolution)
    each = np.where(kept, np.minimum(each, faces.risk), each)
    worst = np.zeros(len(lowered.problem.halfspaces))
    counts = np.bincount(owners, minlength=len(worst))
    np.maximum.at(worst, owners, each)
    # An obstacle that no route passes yet has no planned risk.
    return np.where(counts > 0, np.minimum(worst * counts, 1), np.nan)


def given_way(problem: Problem, plan: Plan) -> np.ndarray:
    """Which of `problem.halfspaces` are soft, and already missed by `plan`."""
    return np.isfinite(problem.halfspaces.penalty) & (plan.risks > GIVEN_WAY * plan.budgets)


def long_law(plan: Plan) -> tuple[Array, Array]:
    """The plan's means and gains on the state with its hidden part."""
    if plan.hidden_means is None or plan.hidden_gains is None:
        return plan.means, plan.gains
    return np.hstack([plan.means, plan.hidden_means]), np.dstack([plan.gains, plan.hidden_gains])


def signal_moments(lowered: Lowered, plan: Plan) -> tuple[Array, Array]:
    """The planned means `(N+1, s)` and covariances `(N+1, s, s)` of all the problem's signals.

    They are in the order of `halfspaces.a`, and mean nothing where a signal is not defined.
    """
    long, (means, gains) = lowered.long, long_law(plan)
    errors = long.kalman.errors if long.kalman else np.zeros((1, 1, 1))
    if plan.hidden_gains is None:
        steered = plan.covariances - errors
    else:
        program = lowered.program
        steered, _ = propagate(program, lowered.instance.mean, feedback_only(program, gains))
    on_state, on_input = np.split(long.maps, [means.shape[1]], axis=2)
    last = [(0, 1), (0, 0), (0, 0)]
    closed = on_state + on_input @ np.pad(gains, last)
    covariances = closed @ steered @ transpose(closed)
    if long.kalman:
        covariances += on_state @ errors @ transpose(on_state)
    return apply(on_state, means) + apply(on_input, np.pad(plan.feedforward, last[:2])), covariances
