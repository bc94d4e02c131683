"""One step of Newton's method from nearby multipliers.

It linearises σ and G about the evaluated policy, and solves what is left exactly:
λ ⟂ slack − z t, t ⟂ t − σ, and Λ ⟂ G. For one row alone this model has no error, even when the
row saturates, because t/σ is linear in (λ, t).
"""

from math import inf

from smpc.solvers.riccati.multipliers import SATURATION
from smpc.solvers.riccati.warm.arrays import gather, scatter, transposed
from smpc.solvers.riccati.warm.block import MAX_UNKNOWNS, Block
from smpc.solvers.riccati.warm.certificate import row_tolerance
from smpc.solvers.riccati.warm.curvature import ROOT_TWO, curvature, influences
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
from smpc.solvers.riccati.warm.pivoting import (
    AT_LIMIT,
    AT_ZERO,
    DAMPING,
    FREE,
    solve_complementarity,
)
from smpc.solvers.riccati.warm.small import SET, diagonalise, product
from smpc.standard.feasibility import BOUND_TOLERANCE

# A step that promises to raise the lower bound by this many times the cost is heading for a ray.
DIVERGING = 30.0
# A trial may make this many exchanges, which cost about what the interior-point method does, and
# more if its system is small.
EXCHANGES, OF_SMALL_SYSTEMS = 24.0, 1e4


@kernel
def step(work: Block, going: Flags, magnitude: Lanes) -> Flags:
    """Improve the multipliers of the lanes that are `going`. Returns those that may go on."""
    (counts, new), directions = _choose_rows(work, going), _choose_directions(work, going)
    pairs = directions * len(work.basis) - directions * (directions - 1) / 2
    left = EXCHANGES + OF_SMALL_SYSTEMS / (counts * counts + 100)
    left = minimum(left, 0.5 * work.sure_cost[0] / (counts * counts * counts)) - work.exchanges[0]
    going = going & (counts <= MAX_UNKNOWNS) & (pairs <= MAX_UNKNOWNS) & (new + 1 < left)
    counts, directions = where(going, counts, 0), where(going, directions, 0)
    rows = greatest(counts)
    size = rows + greatest(where(going, pairs, 0))
    _pose(work, counts, directions, rows, size)
    curvature(work, rows, size)
    influences(work, rows)
    solve_complementarity(work, rows, size, going, minimum(6 + 3 * counts + directions, left))
    gain = _update(work, counts, rows, size, going)
    work.iterations[0] += where(going, 1, 0)
    work.exchanges[0] += where(going, 1, 0)  # Setting up costs at least as much as one.
    return going & (gain < DIVERGING * magnitude)


@kernel
def _choose_rows(work: Block, busy: Flags) -> tuple[Lanes, Lanes]:
    """List each lane's rows that pull or are violated. Returns how many, and how many are new."""
    counts, new, most = where(busy, 0, 0), where(busy, 0, 0), len(work.working) - 1
    for j in range(len(work.b)):
        excess = work.z[j] * work.sigma[j] - work.slack[j]
        tight = excess > row_tolerance(work.sigma[j], work.resolution[j]) / 2
        chosen = busy & (work.fixed[j] == 0) & ((work.pull[j] > 0) | tight & (work.cap[j] > 0))
        if anywhere(chosen):
            scatter(work.working, minimum(counts, most), j)
            counts = counts + where(chosen, 1, 0)
            new = new + where(chosen & (work.pull[j] == 0), 1, 0)
    return counts, new


@kernel
def _choose_directions(work: Block, busy: Flags) -> Lanes:
    """Take the eigenvectors of Λ − cG as the basis, with those that pull or are violated first.

    Sets Λ and G in that basis, and returns how many come first.
    """
    root, basis, pull, room = work.terminal, work.basis, work.turned_pull, work.turned_room
    r, split, trace, counts = len(basis), work.square, 0.0, where(busy, 0, 0)
    product(pull, root, transposed(root), SET)
    for a in range(r):
        for b in range(r):
            basis[a, b] = 1.0 if a == b else 0.0
            room[a, b] = work.bound[a, b] - work.terminal_cov[a, b]
        trace += pull[a, a]
    for a in range(r):
        for b in range(r):
            split[a, b] = pull[a, b] - where(trace > 0, 1e-3 * trace, 1) * room[a, b]
    diagonalise(split, basis, busy)
    for a in range(r):
        chosen = busy & (split[a, a] > 0)
        for b in range(a):
            swap = chosen & (counts == b)
            for i in range(r if anywhere(swap) else 0):
                x, y = basis[i, a], basis[i, b]
                basis[i, a], basis[i, b] = where(swap, y, x), where(swap, x, y)
        counts = counts + where(chosen, 1, 0)
    for X in (pull, room):
        product(split, X, basis, SET)
        product(X, transposed(basis), split, SET)
    return counts


@kernel
def _pose(work: Block, counts: Lanes, directions: Lanes, rows: int, size: int) -> None:
    """Set the unknowns and their conditions. A lane with fewer than `rows` rows, or than `size`
    unknowns, is padded with ones that stay at zero.
    """
    x, state, tolerance = work.x, work.state, work.tolerance
    for i in range(rows):
        present, t = counts > i, size + i
        j = work.working[i] = where(present, work.working[i], 0)
        z, sigma = gather(work.z, j), where(present, gather(work.sigma, j), 0)
        resolution = gather(work.resolution, j)
        least = SATURATION * gather(work.sharpness, j) * minimum(z, 1)
        x[i], x[t] = where(present, gather(work.pull, j), 0), where(present, z * sigma, 0)
        work.limit[i], work.limit[t] = where(present, gather(work.cap, j), inf), inf
        state[i] = where(x[i] > 0, where(x[i] < work.limit[i], FREE, AT_LIMIT), AT_ZERO)
        state[t] = where(x[t] > least, FREE, AT_ZERO)
        tolerance[i] = where(present, row_tolerance(sigma, resolution) / 10, inf)
        tolerance[t] = where(present, least / 1000, inf)
        work.row_slack[i] = where(present, gather(work.slack, j), 0)
        work.condition[i], work.condition[t], work.room[i] = work.row_slack[i] - x[t], 0, -x[t]
        work.steps[i] = where(present, gather(work.step, j), -1)
        work.scale[i] = where(x[t] > 1e-4 * least, z / (2 * sigma), 0)
        work.coupling[i] = where(present, 2 * (1 - DAMPING) * gather(work.weight, j) / (z * z), 0)
    for i in range(rows, size):
        a, b = work.pairs[i - rows, 0], work.pairs[i - rows, 1]
        present, scale = directions > a, 1.0 if a == b else ROOT_TWO
        x[i], work.limit[i] = where(present, scale * work.turned_pull[a, b], 0), inf
        work.condition[i] = work.room[i] = scale * work.turned_room[a, b]
        state[i] = where(x[i] > 0, FREE, AT_ZERO)
        tolerance[i] = where(present, BOUND_TOLERANCE / 10, inf)


@kernel
def _update(work: Block, counts: Lanes, rows: int, size: int, busy: Flags) -> Lanes:
    """Move to the model's solution, with Λ projected onto the semidefinite cone.

    Returns the first-order gain in the lower bound.
    """
    x, change, pull, root = work.x, work.change, work.turned_pull, work.terminal
    gain = where(busy, 0, 0)
    for i in range(rows):
        gain = gain - change[i] * (work.row_slack[i] - x[size + i])
        j, moves = work.working[i], busy & (counts > i)
        z = gather(work.z, j)
        least = SATURATION * gather(work.sharpness, j) * minimum(z, 1)
        new = minimum(maximum(x[i] + change[i], 0), work.limit[i])
        new = where(work.state[i] == AT_LIMIT, work.limit[i], new)
        weight = z * z * new / (2 * maximum(x[size + i] + change[size + i], least))
        scatter(work.pull, j, where(moves, new, gather(work.pull, j)))
        scatter(work.weight, j, where(moves, weight, gather(work.weight, j)))

    for i in range(rows, rows + len(work.pairs)):
        a, b = work.pairs[i - rows, 0], work.pairs[i - rows, 1]
        scale, entry = 1.0 if a == b else ROOT_TWO, 0.0
        if i < size:
            gain = gain - change[i] * scale * work.turned_room[a, b]
            entry = (x[i] + change[i]) / scale
        pull[a, b] = pull[b, a] = entry
    diagonalise(pull, work.basis, busy)
    for a in range(len(root)):
        scale = sqrt(maximum(pull[a, a], 0))
        for i in range(len(root)):
            root[i, a] = where(busy, scale * work.basis[i, a], root[i, a])
    return gain
