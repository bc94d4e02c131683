"""Solve Newton's linear complementarity problem by exchanging free and bound unknowns.

It is Lawson and Hanson's active-set scheme: solve for the free unknowns, stop where the first
reaches a bound and fix it there, and once none does, free those whose condition is violated.

With d the change of (λ, Λ), the linearised (−zσ, G) is `room` + K d. A row's free z t equals its
zσ, so it is eliminated from `room` and K, which halves the system. Then the conditions are
`row_slack` + M d − z t for λ, G for Λ, and −zσ for a t at zero.
"""

from math import inf

from smpc.solvers.riccati.warm.arrays import as_matrix, part, transposed
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Flags, Lanes, anywhere, maximum, where
from smpc.solvers.riccati.warm.small import (
    ADD_LOWER,
    PANEL,
    SET,
    factor_in_place,
    mirror,
    product,
    substitute,
)

AT_ZERO, FREE, AT_LIMIT = 0.0, 1.0, 2.0
# Up to this many violated unknowns are freed at once. More are likely to be nearly dependent.
TOGETHER = 3
# Near saturation 1 − coupling · K cancels. This much less coupling bounds how far t may rebound.
DAMPING = 1e-9


@kernel
def solve_complementarity(work: Block, rows: int, size: int, live: Flags, most: Lanes) -> None:
    """Set `change`, in at `most` so many exchanges.

    They can cycle as a direction of Λ comes and goes. Where they have got to then will do.
    """
    _begin(work, rows, size)
    _release(work, rows, size, live)
    while anywhere(live):
        eliminate(work, rows, size)
        _turn(work, rows, size)
        _solve_free(work, rows, size)
        blocked, most = _move(work, rows, size, live), most - 1
        work.exchanges[0] += where(live, 1, 0)
        live = (blocked | _release(work, rows, size, live & ~blocked)) & (most > 0)


@kernel
def _begin(work: Block, rows: int, size: int) -> None:
    """Start from no change, with `room` as it would be were every t at zero."""
    K = as_matrix(work.K, size, size)
    for i in range(size + rows):
        work.change[i] = 0
    for j in range(rows):
        # The damping acts on the change of t only, so it leaves the solution where it is.
        work.goal[j] = work.x[j] - DAMPING * work.coupling[j] * work.x[size + j]
    for i in range(size):
        total = work.room[i]
        for j in range(rows):
            total += K[i, j] * work.goal[j]
        work.room[i], work.swept[i] = total, AT_ZERO


@kernel
def _release(work: Block, rows: int, size: int, ready: Flags) -> Flags:
    """Free the bound unknowns whose condition is violated. Returns where there were any."""
    count, worst, depth, excess = where(ready, 0, 0), -1.0, 1.0, work.goal
    for i in range(size + rows):
        excess[i] = 0
        if i < rows or i >= size or work.pairs[i - rows, 0] == work.pairs[i - rows, 1]:
            sign = where(ready, work.state[i] - FREE, 0)
            excess[i] = sign * work.condition[i] / work.tolerance[i]
        count = count + where(excess[i] > 1, 1, 0)
        worst, depth = where(excess[i] > depth, i, worst), maximum(depth, excess[i])
    for i in range(size + rows if anywhere(count > 0) else 0):
        freed = (excess[i] > 1) & ((count <= TOGETHER) | (worst == i))
        work.state[i] = where(freed, FREE, work.state[i])
    return count > 0


@kernel
def eliminate(work: Block, rows: int, size: int) -> None:
    """Take each t that has become free out of `room` and K, and put back each that is not.

    Each is an update of rank one. A panel's are gathered, and then applied in one product.
    """
    K, both = as_matrix(work.K, size, size), as_matrix(work.features, 2 * PANEL, size)
    columns, scaled, changed = (
        part(both, 0, 0, PANEL, size),
        part(both, PANEL, 0, PANEL, size),
        False,
    )
    for first in range(0, rows, PANEL):
        count = 0
        for j in range(first, min(first + PANEL, rows)):
            coupling = (work.state[size + j] - work.swept[j]) * work.coupling[j]
            work.swept[j] = work.state[size + j]
            if anywhere(abs(coupling) > 0):
                column, room = columns[count], work.room[j]
                for i in range(size):
                    total = K[max(i, j), min(i, j)]
                    for c in range(count):
                        total += scaled[c, j] * columns[c, i]
                    column[i] = total
                share = coupling / maximum(1 - coupling * column[j], DAMPING)
                for i in range(size):
                    scaled[count, i] = share * column[i]
                    work.room[i] += scaled[count, i] * room
                count += 1
        if count:
            left = transposed(part(scaled, 0, 0, count, size))
            product(K, left, part(columns, 0, 0, count, size), ADD_LOWER)
            changed = True
    if changed:
        mirror(K)


@kernel
def _turn(work: Block, rows: int, size: int) -> None:
    """Decide Λ's off-diagonal entries from its diagonal ones.

    Between a direction a that pulls and a direction b that does not, ΛG = 0 linearises to
    G_ab + (G_bb / Λ_aa) Λ_ab = 0. That ratio goes into `turning`.
    """
    K, state, r = as_matrix(work.K, size, size), work.state, len(work.basis)
    for i in range(size):
        work.turning[i] = 0
    for i in range(rows, size):
        a, b = work.pairs[i - rows, 0], work.pairs[i - rows, 1]
        if a == b:
            continue
        # The entries are listed row by row, each row starting on the diagonal.
        state[i], ratio = AT_ZERO, 0.0
        for own, other in ((a, b), (b, a)):
            at = rows + own * r - own * (own - 1) // 2
            if at < size:
                pull = maximum(maximum(work.x[at], -work.room[at] / K[at, at]), 1e-100)
                alone = where(
                    state[i] == FREE, 0, maximum(work.turned_room[other, other], 0) / pull
                )
                ratio = where(state[at] == FREE, alone, ratio)
                state[i] = where(state[at] == FREE, FREE, state[i])
        work.turning[i] = ratio


@kernel
def _solve_free(work: Block, rows: int, size: int) -> None:
    """Set `goal` to the change that meets the free unknowns' conditions, with the rest on their
    bounds. Then set every `condition` to its value there.
    """
    K, M = as_matrix(work.K, size, size), as_matrix(work.M, rows, rows)
    J, x, state, goal = as_matrix(work.J, size, size), work.x, work.state, work.goal
    for i in range(size):
        free = state[i] == FREE
        spreads = free & (state[size + i] == FREE) if i < rows else free
        value, moved = where(spreads, work.room[i], 0) + work.turning[i] * x[i], 0
        if i < rows:
            value, moved = value + work.row_slack[i], rows
        for j in range(moved):
            J[i, j] = where(spreads, K[i, j], 0) + where(free, M[i, j], 0)
        for j in range(moved, size):
            J[i, j] = where(spreads, K[i, j], 0)
        J[i, i] = where(free, J[i, i] + work.turning[i], 1)
        goal[i] = where(free, -value, where(state[i] == AT_LIMIT, work.limit[i], 0) - x[i])
    factor_in_place(J, work.condition)
    substitute(J, goal)

    rooms, slacks = as_matrix(work.J, 1, size), as_matrix(work.condition, 1, rows)
    product(rooms, as_matrix(goal, 1, size), K, SET)
    product(slacks, as_matrix(goal, 1, rows), M, SET)
    for i in range(size):
        room = work.room[i] + rooms[0, i]
        if i < rows:
            margin = where(state[size + i] == FREE, -room, 0)
            work.condition[i] += work.row_slack[i] - margin
            goal[size + i] = margin - x[size + i]
        work.condition[size + i if i < rows else i] = room


@kernel
def _move(work: Block, rows: int, size: int, live: Flags) -> Flags:
    """Move `change` towards `goal` until an unknown reaches a bound. Returns where one did."""
    x, change, goal = work.x, work.change, work.goal
    length, blocker, bound = where(live, 1, 1), -1.0, AT_ZERO
    for i in range(size + rows):
        if i < rows or i >= size or work.pairs[i - rows, 0] == work.pairs[i - rows, 1]:
            below, above = x[i] + goal[i] < 0, x[i] + goal[i] > work.limit[i]
            crosses = live & (work.state[i] == FREE) & (below | above)
            if anywhere(crosses):
                way = where(below, x[i] + change[i], work.limit[i] - x[i] - change[i])
                reach = where(crosses, maximum(way, 0) / abs(goal[i] - change[i]), inf)
                blocker = where(reach < length, i, blocker)
                bound = where(reach < length, where(below, AT_ZERO, AT_LIMIT), bound)
                length = where(reach < length, reach, length)
    blocked = live & (blocker >= 0)
    for i in range(size + rows):
        moved = where(blocked, change[i] + length * (goal[i] - change[i]), goal[i])
        change[i] = where(live, moved, change[i])
        work.state[i] = where(blocker == i, bound, work.state[i])
    return blocked
