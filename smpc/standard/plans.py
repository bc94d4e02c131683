"""From a policy on the standard form back to a `Plan`."""

from typing import Any

import numpy as np

from smpc.estimation import kalman_filter
from smpc.plan import Plan
from smpc.problem import Problem
from smpc.standard.program import Policies, Program
from smpc.standard.propagation import propagate
from smpc.tightening import planned_risk


def plan_of(problem: Problem, program: Program, policy: Policies, **record: Any) -> Plan:
    """Propagate a batch of one policy into a plan. `record` says how it was found."""
    covariances, input_covariances = propagate(program, np.array([problem.initial_mean]), policy)
    kalman, rows = kalman_filter(problem.model, problem.initial_cov), problem.halfspaces
    return Plan(
        means=policy.means[0],
        covariances=covariances + (kalman.errors if kalman else 0),
        feedforward=policy.feedforward[0],
        gains=policy.gains[0],
        input_covariances=input_covariances,
        cost=float(policy.cost[0]),
        risks=planned_risk(policy.slack[0], policy.sigma[0], rows.resolution, rows.tightening),
        budgets=rows.risk,
        **record,
    )
