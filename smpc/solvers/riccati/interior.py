"""One predictor-corrector step of the interior-point method.

With t kept as an unknown, the Lagrangian is concave in (λ, Λ) and convex in t. Its saddle point
has t ⟂ y = zλ(1 − σ²/t²)/2, λ ⟂ f = slack − z(σ²/t + t)/2 and Λ ⟂ G. `System.x` holds t and λ,
and `System.slack` the stand-ins for y and f. The basis is scaled so that in it Λ = I and the
stand-in for G is diagonal.
"""

import math

from smpc.linalg import Array
from smpc.solvers.riccati.system import assemble, pack, unpack
from smpc.solvers.riccati.workspace import Curvature, System, Trial
from smpc.standard.jit import kernel
from smpc.standard.small import (
    cholesky,
    congruence,
    copy,
    diagonalise,
    dot,
    factorise,
    fill,
    multiply,
    substitute,
)

# The fraction of the way to a cone's boundary that a step may go. The model is poorest in t.
TO_BOUNDARY = 0.95
T_TO_BOUNDARY = 0.8
# The most that a step multiplies an unknown by, and the least that it multiplies the barrier by.
MAX_GROWTH = 100.0
FASTEST_DECREASE = 0.02


@kernel
def advance(trial: Trial, work: Curvature, system: System, rows: int, pairs: int) -> float:
    """Take the step. Returns the barrier weight before it, or NaN on a breakdown."""
    r, room = len(work.basis), system.room
    count = 2 * rows + r
    residual = _linearise(trial, work, system, rows, pairs) / count
    factorise(system.J, 2 * rows + pairs, system.scratch)
    total = dot(system.x, system.slack, 2 * rows)
    for a in range(r):
        total += room[a, a]

    length = min(min(_direction(work, system, rows, pairs, 0.0, 0.0)), 1.0)
    # Each product's first-order change is minus itself, so only the second-order term is new.
    second = dot(system.step, system.slack_step, 2 * rows + pairs)
    predicted = 1 - length + length**2 * second / total
    # The barrier must not outrun the error of the linear model, or the steps jam at the boundary.
    barrier = total / count
    target = min(max(predicted**2 * barrier, FASTEST_DECREASE * barrier, 0.3 * residual), barrier)
    target = max(target, 1e-9 * trial.policy.magnitude[0] / count)

    own, other = _direction(work, system, rows, pairs, target, length)
    own = min(TO_BOUNDARY * own, 1.0)
    other = min(TO_BOUNDARY * other, own)
    for i in range(2 * rows):
        system.x[i] += own * system.step[i]
        system.slack[i] += other * system.slack_step[i]
    return barrier if _move_terminal(work, system, own, other) else math.nan


@kernel
def _linearise(trial: Trial, work: Curvature, system: System, rows: int, pairs: int) -> float:
    """Set F and J. Returns how far the stand-ins are from F, in units of cost."""
    _, law, instance, policy, multipliers, sweep = trial
    x, F, J, slack = system.x, system.F, system.J, system.slack
    left, right = system.left, system.right
    for i in range(rows):
        j, t = work.rows[i], x[i]
        left[i], right[i] = multipliers.weight[j] / t, -multipliers.weight[j] / t
        left[rows + i] = right[rows + i] = instance.z[j] / (2 * t)
    assemble(law.influence, work, system, rows, pairs)
    for i in range(rows):
        j, t = work.rows[i], x[i]
        z, ratio = instance.z[j], (policy.sigma[j] / t) ** 2
        F[i] = z * x[rows + i] * (1 - ratio) / 2
        F[rows + i] = policy.slack[j] - z * t * (1 + ratio) / 2
        J[i, i] += 2 * multipliers.weight[j] * ratio
        J[i, rows + i] += z * (1 - ratio) / 2
        J[rows + i, i] -= z * (1 - ratio) / 2

    residual = 0.0
    for i in range(2 * rows):
        # Follow F where that is safe. Following it all the way up would inflate the barrier.
        if F[i] > 0.3 * slack[i]:
            slack[i] = min(F[i], 3 * slack[i])
        J[i, i] += slack[i] / x[i]
        residual += x[i] * abs(slack[i] - F[i])
    room, actual = system.room, system.square
    congruence(actual, sweep.room, work.basis, system.other_square)
    pack(F[2 * rows :], actual, work, pairs)
    pack(slack[2 * rows :], room, work, pairs)
    for i in range(2 * rows, 2 * rows + pairs):
        a, b = work.pairs[i - 2 * rows, 0], work.pairs[i - 2 * rows, 1]
        J[i, i] += (room[a, a] + room[b, b]) / 2
        residual += abs(slack[i] - F[i])
    return residual


@kernel
def _direction(
    work: Curvature, system: System, rows: int, pairs: int, target: float, correction: float
) -> tuple[float, float]:
    """Aim every product at `target`, less `correction` times the last direction's own product.

    Returns the longest steps that keep the unknowns, and the stand-ins, inside their cones.
    """
    x, slack, step, slack_step = system.x, system.slack, system.step, system.slack_step
    room, pull_step, room_step, aim = system.room, system.pull, system.room_step, system.square
    size, r = 2 * rows + pairs, len(room)
    for i in range(2 * rows):
        product = correction * step[i] * slack_step[i] if correction else 0.0
        slack_step[i] = (target - product) / x[i]
    for a in range(r):
        for b in range(r):
            product = dot(pull_step[a], room_step[b], r) + dot(pull_step[b], room_step[a], r)
            aim[a, b] = target * (a == b) - (correction * product / 2 if correction else 0.0)
    pack(slack_step[2 * rows :], aim, work, pairs)
    for i in range(size):
        step[i] = slack_step[i] - system.F[i]
    substitute(system.J, size, step)

    own = other = 1e-9  # the fastest relative approach to a boundary
    for i in range(2 * rows):
        slack_step[i] -= slack[i] + slack[i] / x[i] * step[i]
        own = max(own, -step[i] / x[i], step[i] / (MAX_GROWTH * x[i]))
        other = max(other, -slack_step[i] / slack[i])
        if i < rows:
            own = max(own, -step[i] / x[i] * TO_BOUNDARY / T_TO_BOUNDARY)
    for i in range(2 * rows, size):
        a, b = work.pairs[i - 2 * rows, 0], work.pairs[i - 2 * rows, 1]
        slack_step[i] -= slack[i] + (room[a, a] + room[b, b]) / 2 * step[i]
    unpack(pull_step, step[2 * rows :], work, pairs)
    unpack(room_step, slack_step[2 * rows :], work, pairs)

    copy(aim, pull_step, r, r)
    lowest, highest = _extremes(aim, system.other_square)
    own = max(own, -lowest, highest / MAX_GROWTH)
    for a in range(r):
        for b in range(r):
            aim[a, b] = room_step[a, b] / math.sqrt(room[a, a] * room[b, b])
    return 1 / own, 1 / max(other, -_extremes(aim, system.other_square)[0])


@kernel
def _extremes(X: Array, scratch: Array) -> tuple[float, float]:
    """The least and the greatest of X's eigenvalues and zero. Spoils X."""
    fill(scratch, 0.0)
    diagonalise(X, scratch)
    lowest = highest = 0.0
    for a in range(len(X)):
        lowest, highest = min(lowest, X[a, a]), max(highest, X[a, a])
    return lowest, highest


@kernel
def _move_terminal(work: Curvature, system: System, own: float, other: float) -> bool:
    """Step Λ and G's stand-in, then rescale the basis to make them I and diagonal again."""
    room, root, room_step, scratch = system.room, system.pull, system.room_step, system.square
    r = len(room)
    for a in range(r):
        for b in range(r):
            root[a, b] *= own
            room[a, b] += other * room_step[a, b]
    if not cholesky(root, 1.0):
        return False
    congruence(room, room, root, scratch)
    diagonalise(room, root)
    multiply(scratch, work.basis, root, r, r, r)
    copy(work.basis, scratch, r, r)
    return True
