"""When a propagated policy counts as meeting its constraints. All solvers are held to this."""

import numpy as np

from smpc.linalg import Array
from smpc.standard.jit import shared
from smpc.standard.program import Instances, Policies, Program
from smpc.standard.propagation import propagate

# A half-space may be missed by this many σ.
FEASIBILITY = 1e-6
# The whitened terminal bound may be missed by less than the slack that `shrinking` gives it.
BOUND_TOLERANCE = FEASIBILITY / 2
# The terminal mean may be missed by this fraction of the state's size.
TARGET_TOLERANCE = 1e-7


@shared
def row_tolerance(sigma: float, resolution: float) -> float:
    return max(FEASIBILITY * sigma, resolution / 10)


@shared
def violated(slack: float, z: float, sigma: float, resolution: float) -> bool:
    return not slack - z * sigma >= -row_tolerance(sigma, resolution)


@shared
def on_target(program: Program, reachable: Array, means: Array, target: Array) -> bool:
    """Whether the last mean is as near to `target` as the inputs can bring it."""
    pinned = program.pinned
    for i in range(len(target)):
        miss, size = 0.0, program.units.states[pinned[i]]
        for j in range(len(target)):
            miss += reachable[i, j] * (means[-1, pinned[j]] - target[j])
        for k in range(len(means)):
            size = max(size, abs(means[k, pinned[i]]))
        if not abs(miss) <= TARGET_TOLERANCE * size:
            return False
    return True


def verify(program: Program, reachable: Array, instance: Instances, policy: Policies) -> bool:
    """Propagate a batch of one policy, and say whether it is feasible."""
    propagate(program, instance.mean, policy)
    rows = policy.slack[0], instance.z[0], policy.sigma[0], program.rows.resolution
    return bool(
        np.isfinite(policy.cost[0])
        and not any(map(violated, *(column[np.isinf(instance.cap[0])] for column in rows)))
        and on_target(program, reachable, policy.means[0], instance.target[0])
        and (np.linalg.eigvalsh(instance.bound - policy.terminal_cov) >= -BOUND_TOLERANCE).all()
    )
