"""The interior-point method's unknowns, as in `cold/point.py`, and the rows that it works on.

The mean is not evaluated at λ itself, which would throw it far off while λ is rough. It has pulls
of its own in `pull`, which each step takes towards λ.
"""

from math import inf

from smpc.solvers.riccati.warm.arrays import gather, scatter
from smpc.solvers.riccati.warm.block import MAX_UNKNOWNS, Block
from smpc.solvers.riccati.warm.certificate import row_tolerance
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import (
    Flags,
    Lanes,
    anywhere,
    greatest,
    maximum,
    minimum,
    sqrt,
    where,
)

PULL, ROOM, UNUSED, EXCESS, SPARE = range(5)
# With no more rows than this, all are worked on from the start.
CHEAP = 24


@kernel
def reset(work: Block, fresh: Flags) -> None:
    """Take all multipliers off the `fresh` lanes. The rows that had any are left some room."""
    for j in range(len(work.b)):
        work.point[ROOM, j] = where(fresh, work.pull[j], work.point[ROOM, j])
        work.point[PULL, j] = where(fresh, 0, work.point[PULL, j])
        work.pull[j], work.weight[j] = (
            where(fresh, 0, work.pull[j]),
            where(fresh, 0, work.weight[j]),
        )
    for a in range(len(work.terminal)):
        for b in range(len(work.terminal)):
            work.terminal[a, b] = where(fresh, 0, work.terminal[a, b])
    work.polished[0] = where(fresh, 0, work.polished[0])


@kernel
def begin(work: Block, fresh: Flags) -> None:
    """The first barrier is a small part of the cost, or of mending the worst violation."""
    worst = scale = work.magnitude[0] + work.unit_cost[0]
    for j in range(len(work.b)):
        excess, stiffness = work.z[j] * work.sigma[j] - work.slack[j], work.stiffness[j]
        mending = minimum(excess * excess / stiffness, work.cap[j] * excess)
        worst = where((excess > 0) & (stiffness > 0), maximum(worst, mending), worst)
        work.free_slack[j] = where(fresh, work.slack[j], work.free_slack[j])
    barrier = work.barrier[0] = where(fresh, 0.005 * minimum(worst, 1e4 * scale), work.barrier[0])
    for a in range(len(work.terminal)):
        work.terminal[a, a] = where(fresh, sqrt(barrier), work.terminal[a, a])
        work.terminal_room[a] = where(fresh, barrier, work.terminal_room[a])
    for j in range(len(work.b)):
        _enter(work, j, fresh & ((work.point[ROOM, j] > 0) | (len(work.b) <= CHEAP)))


@kernel
def admit(work: Block, going: Flags) -> None:
    """Add each step's worst violated rows. A ball has too many to take them all."""
    for k in range(len(work.first) - 1):
        for _ in range(len(work.gains[0]) + 1):
            worst, depth = where(going, -1, -1), where(going, 0, inf)
            for j in range(work.first[k], work.first[k + 1]):
                excess = work.z[j] * work.sigma[j] - work.slack[j]
                missed = excess > row_tolerance(work.sigma[j], work.resolution[j])
                deeper = missed & _outside(work, j) & (excess > depth * work.typical[j])
                worst, depth = (
                    where(deeper, j, worst),
                    where(deeper, excess / work.typical[j], depth),
                )
            if not anywhere(worst >= 0):
                break
            for j in range(work.first[k], work.first[k + 1]):
                _enter(work, j, worst == j)


@kernel
def list_pulling(work: Block, going: Flags) -> tuple[Flags, int]:
    """Make the rows with `forces` each lane's working rows, and pad them to the same number.

    Returns the lanes that do not have too many, and that number.
    """
    counts, most = where(going, 0, 0), min(len(work.b), MAX_UNKNOWNS)
    for j in range(len(work.b)):
        chosen = going & (work.forces[j] > 0)
        if anywhere(chosen):
            scatter(work.working, minimum(counts, most), j)
            counts = counts + where(chosen, 1, 0)
    going = going & (counts <= most)
    rows = greatest(where(going, counts, 0))
    for i in range(rows):
        j = work.working[i] = where(going & (counts > i), work.working[i], 0)
        work.steps[i] = where(going & (counts > i), gather(work.step, j), -1)
    return going, rows


@kernel
def weigh(work: Block) -> None:
    """w = z λ / (2 t), with t = s / z."""
    for j in range(len(work.b)):
        pull = work.point[PULL, j]
        work.weight[j] = where(
            pull > 0, work.z[j] * work.z[j] * pull / (2 * work.point[ROOM, j]), 0
        )


@kernel
def _outside(work: Block, j: int) -> Flags:
    return (work.point[PULL, j] == 0) & (work.fixed[j] == 0) & (work.cap[j] > 0)


@kernel
def _enter(work: Block, j: int, chosen: Flags) -> None:
    """Start a row on the central path, with the margin that its own pull would make."""
    chosen = chosen & _outside(work, j)
    if not anywhere(chosen):
        return
    barrier, cap, needed = work.barrier[0], work.cap[j], work.z[j] * work.sigma[j]
    stiffness = work.stiffness[j] + needed * needed / (work.spread_cost[0] + barrier)
    margin = maximum(abs(work.slack[j] - needed), sqrt(barrier * stiffness))
    margin = minimum(margin, 10 * maximum(work.slack[j], work.typical[j])) + work.sharpness[j]
    room = needed + maximum(margin, 2 * barrier / cap)
    unused = 1 - needed * needed / (room * room)
    pull = barrier / (room * unused)
    spare = where(cap < inf, cap - pull, 1)
    factors: tuple[Lanes, ...] = pull, room, unused, where(cap < inf, barrier / spare, 0), spare
    for i in range(5):
        work.point[i, j] = where(chosen, factors[i], work.point[i, j])
