"""The mean problem's solution for one start, given its `MeanMap`."""

import numpy as np

from smpc.linalg import Array
from smpc.solvers.mean import MeanMap
from smpc.standard.jit import entry_point, kernel
from smpc.standard.program import Policies, Program, empty_answers
from smpc.standard.propagation import follow_mean, policy_of
from smpc.standard.small import dot, fill


def steer(program: Program, law: MeanMap, start: Array, target: Array) -> Policies:
    """The optimal mean without half-spaces, as a batch of one policy with zero gains.

    If the target is out of reach, the mean ends at the nearest state that is not.
    """
    policies = empty_answers(program, 1).policies
    _steer(program, law, start, target, policies, np.empty(len(law.aim)), np.empty(len(start)))
    return policies


@entry_point
def _steer(
    program: Program, law: MeanMap, start: Array, target: Array, out: Policies, eta: Array, x: Array
) -> None:
    policy = policy_of(out, 0)
    aim(program, law, start, target, policy, eta, x)
    roll_out(program, law, start, eta, policy, x)


@kernel
def aim(
    program: Program,
    law: MeanMap,
    start: Array,
    target: Array,
    policy: Policies,
    eta: Array,
    x: Array,
) -> None:
    """Set `eta` to the least that meets the terminal equality."""
    fill(eta, 0.0)
    if len(target):
        roll_out(program, law, start, eta, policy, x)
        for i in range(len(target)):
            x[i] = target[i] - policy.means[-1, program.pinned[i]]
        for i in range(len(eta)):
            eta[i] = dot(law.aim[i], x, len(target))


@kernel
def roll_out(
    program: Program, law: MeanMap, start: Array, eta: Array, policy: Policies, x: Array
) -> float:
    """Follow u = K x + g + F η from `start`. Sets the means and slacks; returns their cost."""
    N, n, m = program.B.shape
    fill(policy.means, 0.0)
    for k in range(N):
        for i in range(m):
            policy.feedforward[k, i] = law.offsets[k, i] + dot(law.factors[k, i], eta[k * m :], m)
    return follow_mean(n, m, program, start, law.gains, policy, x)
