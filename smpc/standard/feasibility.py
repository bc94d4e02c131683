"""When a propagated policy counts as meeting its constraints. All solvers are held to this."""

import numpy as np

from smpc.linalg import Array, Mask
from smpc.standard.program import Instances, Policies, Program, pick
from smpc.standard.propagation import propagate

# A half-space may be missed by this many σ.
FEASIBILITY = 1e-6
# The whitened terminal bound may be missed by less than the slack that `shrinking` gives it.
BOUND_TOLERANCE = FEASIBILITY / 2
# The terminal mean may be missed by this fraction of the state's size.
TARGET_TOLERANCE = 1e-7


def row_tolerance(sigma: Array, resolution: Array) -> Array:
    return np.maximum(FEASIBILITY * sigma, resolution / 10)


def violated(slack: Array, z: Array, sigma: Array, resolution: Array) -> Mask:
    return ~(slack - z * sigma >= -row_tolerance(sigma, resolution))


def on_target(program: Program, reachable: Array, means: Array, target: Array) -> bool:
    """Whether the last mean is as near to `target` as the inputs can bring it."""
    pinned = means[:, program.pinned]
    sizes = np.maximum(program.units.states[program.pinned], np.abs(pinned).max(axis=0))
    allowed = TARGET_TOLERANCE * sizes + program.grain[program.pinned]
    return bool((np.abs(reachable @ (pinned[-1] - target)) <= allowed).all())


def feasible(program: Program, reachable: Array, instance: Instances, policy: Policies) -> bool:
    """Whether the moments in `policy` meet `instance`. Neither has a trial axis."""
    missed = violated(policy.slack, instance.z, policy.sigma, program.rows.resolution)
    return bool(
        np.isfinite(policy.cost + instance.bound.sum() + policy.terminal_cov.sum())
        and not missed[np.isinf(instance.cap)].any()
        and on_target(program, reachable, policy.means, instance.target)
        and (np.linalg.eigvalsh(instance.bound - policy.terminal_cov) >= -BOUND_TOLERANCE).all()
    )


def verify(program: Program, reachable: Array, instance: Instances, policy: Policies) -> bool:
    """Propagate a batch of one policy, and say whether it is feasible."""
    propagate(program, instance.mean, policy)
    return feasible(program, reachable, pick(instance, 0), pick(policy, 0))
