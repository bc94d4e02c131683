"""One predictor-corrector step of the interior-point method, for trials that Newton's has failed.

It follows the central path of `cold/interior.py`. Eliminating each row's change of w, as
`pivoting.py` does, leaves a definite system in the changes of λ and Λ. In the root of Λ, Λ = I.
"""

from math import inf

from smpc.solvers.riccati.warm.arrays import gather, scatter, transposed
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.curvature import ROOT_TWO
from smpc.solvers.riccati.warm.dense import factor_dense, solve_dense
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import (
    Flags,
    Lanes,
    maximum,
    minimum,
    sqrt,
    where,
)
from smpc.solvers.riccati.warm.point import EXCESS, PULL, ROOM, SPARE, UNUSED, list_pulling
from smpc.solvers.riccati.warm.small import (
    SET,
    clear,
    copy,
    diagonalise,
    product,
)
from smpc.solvers.riccati.warm.staged import factor_staged, solve_staged

# The most that a step multiplies an unknown by.
MAX_GROWTH = 100.0
# Steps keep this far from the cones' boundaries, and less once the gap is small.
CAUTION = 0.01
# After a step shorter than this, the multipliers are raised by up to this factor.
STALLED, BOOST = 0.1, 30.0


@kernel
def advance(work: Block, going: Flags, magnitude: Lanes) -> Flags:
    """Move the lanes that are `going`. Returns those that may go on."""
    rows, r = len(work.b), len(work.terminal)
    for j in range(rows):
        work.forces[j] = where(going, work.point[PULL, j], 0)
    if len(work.pivots):
        for j in range(rows):
            work.working[j], work.steps[j] = j, where(work.forces[j] > 0, work.step[j], -1)
    else:
        going, rows = list_pulling(work, going)
    size = rows + len(work.pairs)
    error, pairs = _pose(work, rows, size)
    if len(work.pivots):
        factor_staged(work, size)
    else:
        factor_dense(work, rows, size)

    products = _products(work, rows, where(going, 0, 0))
    length = minimum(_direction(work, rows, size, where(going, 0, 0), where(going, 0, 0)), 1)
    share, error = _products(work, rows, length) / products, error / products
    caution = minimum(sqrt(products / magnitude), CAUTION)
    # The barrier must not outrun the stand-ins' error, or the steps jam at the boundary.
    share = minimum(maximum(maximum(share * share, caution), 0.1 * error), 1)
    longest = _direction(work, rows, size, share * products / (pairs + r), length)
    length = minimum((1 - 2 * caution) * longest, 1)

    barrier = _products(work, rows, length) / (pairs + r)
    stalled = (length < STALLED) & (error > 1) & (work.polished[0] == 0)
    boost = where(stalled, minimum(maximum(magnitude / barrier, 1), BOOST), 1)
    _move_rows(work, going, rows, length, boost)
    _move_terminal(work, going, length, boost)
    work.barrier[0] = where(going, boost * barrier, work.barrier[0])
    return going & (barrier > 0) & (barrier < inf)


@kernel
def _pose(work: Block, rows: int, size: int) -> tuple[Lanes, Lanes]:
    """Take in the evaluation. Returns the stand-ins' error, and how many products the rows have."""
    own, error, pairs = work.own, where(work.trial[0] < 0, 0, 0), where(work.trial[0] < 0, 0, 0)
    for i in range(rows):
        j, present = work.working[i], work.steps[i] >= 0
        for factor in range(5):
            own[factor, i] = where(present, gather(work.point[factor], j), 1.0 * (factor != EXCESS))
            work.relative[factor, i] = 0
        # Where σ has outgrown its room, scaling λ and s alike keeps w.
        z, pull, room = gather(work.z, j), own[PULL, i], own[ROOM, i]
        used = where(present, z * gather(work.sigma, j) / room, 0)
        least = maximum(own[UNUSED, i] / 2, minimum(0.01 * work.barrier[0] / (pull * room), 0.5))
        growth = maximum(used / sqrt(1 - least), 1)
        own[PULL, i], own[ROOM, i] = pull, room = pull * growth, room * growth
        unused = own[UNUSED, i] = maximum(1 - used * used / (growth * growth), 1e-15)

        # A twentieth of the resolution gives equal hard limits an interior.
        slack = gather(work.slack, j) + where(
            own[EXCESS, i] > 0, 0, gather(work.resolution, j) / 20
        )
        work.row_slack[i] = where(present, slack + own[EXCESS, i] - room, 0)
        work.x[i] = where(present, pull - gather(work.pull, j), 0)
        work.limit[i] = where(own[EXCESS, i] > 0, gather(work.cap, j) - pull - own[SPARE, i], 0)
        error += pull * abs(work.row_slack[i]) + minimum(room, 10 * work.barrier[0] / pull) * abs(
            work.x[i]
        )
        pairs = pairs + where(present, where(own[EXCESS, i] > 0, 2, 1), 0)
        work.scale[i] = where(present, z * z / (room * (2 - unused)), 0)
        work.coupling[i] = where(present, pull * (2 - unused) / (2 * room), 0)
        work.turning[i] = room * unused / (2 - unused)
        work.yields[i] = work.turning[i] / pull + own[EXCESS, i] / own[SPARE, i]
    for i in range(rows, size):
        a, b = work.pairs[i - rows, 0], work.pairs[i - rows, 1]
        work.yields[i] = (work.terminal_room[a] + work.terminal_room[b]) / 2

    G, r = work.turned_room, len(work.terminal)
    for a in range(r):
        for b in range(r):
            G[a, b] = work.bound[a, b] - work.terminal_cov[a, b]
    copy(work.basis, work.terminal)
    product(work.square, G, work.basis, SET)
    product(G, transposed(work.basis), work.square, SET)
    clear(work.pull_step)
    clear(work.room_step)
    for a in range(r):
        for b in range(r):
            error += abs(G[a, b] - (a == b) * work.terminal_room[a])
    return error, pairs


@kernel
def _direction(work: Block, rows: int, size: int, target: Lanes, reached: Lanes) -> Lanes:
    """Aim every product at `target`, less the second-order term of the last direction, of which a
    share was `reached`. Returns the step that meets a cone's boundary.
    """
    own, d, x, offset = work.own, work.relative, work.change, work.goal
    for i in range(rows):
        wanted = target / (own[PULL, i] * own[ROOM, i] * own[UNUSED, i]) - 1
        wanted -= reached * (d[PULL, i] * d[ROOM, i] + (d[PULL, i] + d[ROOM, i]) * d[UNUSED, i])
        soft = target / (own[EXCESS, i] * own[SPARE, i]) - 1 - reached * d[EXCESS, i] * d[SPARE, i]
        # These two hold the changes of the products, until those of the other factors are known.
        d[UNUSED, i] = where(work.steps[i] < 0, 0, wanted)
        d[EXCESS, i] = where(own[EXCESS, i] > 0, soft, 0)
        offset[i] = -own[PULL, i] * own[UNUSED, i] * d[UNUSED, i] / 2
        softening = own[EXCESS, i] * (d[EXCESS, i] - work.limit[i] / own[SPARE, i])
        x[i] = work.turning[i] * d[UNUSED, i] - work.row_slack[i] - softening
    product(work.square, work.pull_step, work.room_step, SET)
    for i in range(rows, size):
        a, b = work.pairs[i - rows, 0], work.pairs[i - rows, 1]
        wanted = (a == b) * target - reached * (work.square[a, b] + work.square[b, a]) / 2
        work.room_step[a, b] = wanted - (a == b) * work.terminal_room[a]
        x[i], offset[i] = (1.0 if a == b else ROOT_TWO) * (wanted - work.turned_room[a, b]), 0
    if len(work.pivots):
        solve_staged(work, size)
    else:
        solve_dense(work, rows, size)

    fastest = where(target > 0, 1e-9, 1e-9)
    for i in range(rows):
        pull = d[PULL, i] = x[i] / own[PULL, i]
        room = d[ROOM, i] = (work.turning[i] * (d[UNUSED, i] - pull) - work.condition[i]) / own[
            ROOM, i
        ]
        d[SPARE, i] = where(own[EXCESS, i] > 0, (work.limit[i] - x[i]) / own[SPARE, i], 0)
        d[UNUSED, i], d[EXCESS, i] = d[UNUSED, i] - pull - room, d[EXCESS, i] - d[SPARE, i]
        fastest = maximum(fastest, maximum(pull, room) / MAX_GROWTH)
        for factor in range(5):
            fastest = maximum(fastest, -d[factor, i])
    for i in range(rows, size):
        a, b = work.pairs[i - rows, 0], work.pairs[i - rows, 1]
        change = work.pull_step[a, b] = work.pull_step[b, a] = x[i] / (1.0 if a == b else ROOT_TWO)
        work.room_step[a, b] = work.room_step[b, a] = work.room_step[a, b] - work.yields[i] * change
    return 1 / maximum(fastest, _terminal_rate(work))


@kernel
def _terminal_rate(work: Block) -> Lanes:
    """How fast Λ or G nears its cone's boundary, or Λ its greatest growth."""
    X, room, fastest = work.square, work.terminal_room, where(work.trial[0] < 0, 0, 0)
    for of_room in range(2):
        for a in range(len(X)):
            for b in range(len(X)):
                X[a, b] = (
                    work.room_step[a, b] / sqrt(room[a] * room[b])
                    if of_room
                    else work.pull_step[a, b]
                )
        diagonalise(X, work.turned_pull, work.trial[0] >= 0)
        for a in range(len(X)):
            fastest = maximum(fastest, maximum(-X[a, a], (1 - of_room) * X[a, a] / MAX_GROWTH))
    return fastest


@kernel
def _products(work: Block, rows: int, length: Lanes) -> Lanes:
    """Their sum after a step of that `length`. Near the central path it is the duality gap."""
    total = 0 * length
    for i in range(rows):
        cone, soft = where(work.steps[i] < 0, 0, 1), 1.0
        for factor in range(5):
            moved = work.own[factor, i] * (1 + length * work.relative[factor, i])
            cone, soft = (cone * moved, soft) if factor < EXCESS else (cone, soft * moved)
        total += cone + soft
    for a in range(len(work.terminal)):
        for b in range(len(work.terminal)):
            room = (a == b) * work.terminal_room[a] + length * work.room_step[a, b]
            total += ((a == b) + length * work.pull_step[a, b]) * room
    return total


@kernel
def _move_rows(work: Block, going: Flags, rows: int, length: Lanes, boost: Lanes) -> None:
    """Steps jam while the multipliers are far below their optimum, so they may get a `boost`."""
    own = work.own
    for i in range(rows):
        j, moves = work.working[i], going & (work.steps[i] >= 0)
        of_mean = gather(work.pull, j)
        scatter(
            work.pull, j, where(moves, of_mean + length * (work.x[i] + work.change[i]), of_mean)
        )
        for factor in range(5):
            own[factor, i] *= 1 + length * work.relative[factor, i]
        soft = own[EXCESS, i] > 0
        rise = minimum((boost - 1) * own[PULL, i], where(soft, own[SPARE, i] / 2, inf))
        own[PULL, i], own[SPARE, i] = own[PULL, i] + rise, own[SPARE, i] - where(soft, rise, 0)
        own[UNUSED, i], own[EXCESS, i] = minimum(own[UNUSED, i], 1), boost * own[EXCESS, i]
        for factor in range(5):
            point = work.point[factor]
            scatter(point, j, where(moves, own[factor, i], gather(point, j)))


@kernel
def _move_terminal(work: Block, going: Flags, length: Lanes, boost: Lanes) -> None:
    """The new root of Λ is again one in which G's stand-in is diagonal."""
    pull, room, root, r = work.pull_step, work.room_step, work.turned_pull, len(work.terminal)
    for a in range(r):
        for b in range(r):
            root[a, b] = 1.0 * (a == b)
            pull[a, b] = boost * (root[a, b] + length * pull[a, b])
            room[a, b] = root[a, b] * work.terminal_room[a] + length * room[a, b]
    diagonalise(pull, root, going)
    for a in range(r):
        for b in range(r):
            root[a, b] *= sqrt(pull[b, b])
    product(work.square, room, root, SET)
    product(room, transposed(root), work.square, SET)
    product(work.basis, work.terminal, root, SET)
    diagonalise(room, work.basis, going)
    for a in range(r):
        work.terminal_room[a] = where(going, room[a, a], work.terminal_room[a])
        for b in range(r):
            work.terminal[a, b] = where(going, work.basis[a, b], work.terminal[a, b])
