"""Solve the warm method's linear complementarity problem by exchanging free and zero unknowns.

It is Lawson and Hanson's active-set scheme: solve for the free unknowns, stop where the first
turns negative and fix it at zero, and once none does, free those whose condition is violated.
"""

import math

from smpc.linalg import Indices
from smpc.solvers.riccati.workspace import Pivots, System
from smpc.standard.jit import inlined, kernel
from smpc.standard.small import factorise, fill, long_dot, substitute

# Up to this many violated unknowns are freed at once. More are likely to be nearly dependent.
TOGETHER = 3


@kernel
def solve_complementarity(
    system: System, pivots: Pivots, entries: Indices, rows: int, pairs: int
) -> bool:
    """Set `step` so that x + step ⟂ F + J step. False if the exchanges do not settle."""
    size, step, aim = 2 * rows + pairs, system.step, pivots.aim
    fill(step[:size], 0.0)
    _release(system, pivots, entries, rows, size)
    for _ in range(10 + 2 * size):
        _solve_free(system, pivots, entries, rows, size)
        length, blocker = 1.0, -1
        for i in range(size):
            if pivots.free[i] and _signed(entries, rows, i) and system.x[i] + aim[i] < 0:
                reach = max(system.x[i] + step[i], 0.0) / (step[i] - aim[i])
                if reach < length:
                    length, blocker = reach, i
        for i in range(size):
            step[i] = aim[i] if blocker < 0 else step[i] + length * (aim[i] - step[i])
        if blocker >= 0:
            pivots.free[blocker] = False
        elif not _release(system, pivots, entries, rows, size):
            return math.isfinite(long_dot(step, step, size))
    return False


@inlined
def _signed(entries: Indices, rows: int, i: int) -> bool:
    """Whether unknown `i` must stay non-negative, as all but Λ's off-diagonal entries must."""
    return i < 2 * rows or entries[i - 2 * rows, 0] == entries[i - 2 * rows, 1]


@kernel
def _release(system: System, pivots: Pivots, entries: Indices, rows: int, size: int) -> bool:
    """Free the unknowns at zero whose condition is violated. False if there are none."""
    count, worst, depth = 0, -1, 0.0
    for i in range(size):
        if not pivots.free[i] and _signed(entries, rows, i):
            excess = -(system.F[i] + long_dot(system.J[i], system.step, size)) / pivots.tolerance[i]
            if excess > 1:
                pivots.chosen[count] = i
                count += 1
                if excess > depth:
                    worst, depth = i, excess
    for c in range(count):
        pivots.free[pivots.chosen[c]] = count <= TOGETHER or pivots.chosen[c] == worst
    return count > 0


@kernel
def _solve_free(system: System, pivots: Pivots, entries: Indices, rows: int, size: int) -> None:
    """Set `aim` to the step that meets the free unknowns' conditions and zeroes the rest."""
    x, J = system.x, system.J
    free, _, aim, turning, chosen, factors, solution = pivots
    _turning_stiffness(system, pivots, entries, rows, size)
    count = 0
    for i in range(size):
        aim[i] = 0.0 if free[i] else -x[i]
        if free[i]:
            chosen[count] = i
            count += 1
    for c in range(count):
        i = chosen[c]
        solution[c] = -system.F[i] - long_dot(J[i], aim, size) - turning[i] * x[i]
        for d in range(count):
            factors[c, d] = J[i, chosen[d]]
        factors[c, c] += turning[i]
    factorise(factors, count, system.scratch)
    substitute(factors, count, solution)
    for c in range(count):
        aim[chosen[c]] = solution[c]


@kernel
def _turning_stiffness(
    system: System, pivots: Pivots, entries: Indices, rows: int, size: int
) -> None:
    """Decide Λ's off-diagonal entries from its diagonal ones.

    Between a direction a that pulls and a direction b that does not, ΛG = 0 linearises to
    G_ab + (G_bb / Λ_aa) Λ_ab = 0. That ratio goes into `turning`.
    """
    fill(pivots.turning[:size], 0.0)
    room, r = system.room, len(system.room)
    for i in range(2 * rows, size):
        a, b = entries[i - 2 * rows, 0], entries[i - 2 * rows, 1]
        if a == b:
            continue
        # The entries are listed row by row, each row starting on the diagonal.
        at_a, at_b = i - (b - a), 2 * rows + b * r - b * (b - 1) // 2
        free_a, free_b = pivots.free[at_a], at_b < size and pivots.free[at_b]
        pivots.free[i] = free_a or free_b
        if free_a != free_b:
            pulling, other = (at_a, b) if free_a else (at_b, a)
            entering = -system.F[pulling] / system.J[pulling, pulling]
            pull = max(system.x[pulling], entering, 1e-100)
            pivots.turning[i] = max(room[other, other], 0.0) / pull
