"""The proof that no policy is feasible, as in `cold/ray.py`, from an interior point's multipliers.

It checks the balance of the pulls under the LQ feedback alone, so it is for `tame` plants only.
"""

from math import inf

from smpc.solvers.riccati.multipliers import CANCELLATION, RAY_ROWS
from smpc.solvers.riccati.warm.arrays import as_matrix, gather, scatter
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.certificate import terminal_price
from smpc.solvers.riccati.warm.curvature import influences
from smpc.solvers.riccati.warm.evaluate import push, riccati
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.lanes import Flags, Lanes, anywhere, maximum, sqrt, where
from smpc.solvers.riccati.warm.point import PULL, list_pulling
from smpc.solvers.riccati.warm.propagation import follow_spread
from smpc.solvers.riccati.warm.small import copy, factor_in_place, substitute, sum_of_squares
from smpc.standard.feasibility import BOUND_TOLERANCE

# How often a guess is improved, for the mean and for the spread.
ROUNDS = 6
# A pull below this share of the largest is not one of those that diverge.
MINOR = 1e-7
# Beyond a price of this many costs, further steps only lose digits.
FAR = 1e5


@kernel
def diverging(work: Block, fresh: Flags) -> Flags:
    """Whether the multipliers' price for the violations rises, and is well above the whole cost.

    The more rows there are, the more a look for a ray costs, and the higher the price must be.
    """
    price, last, count = -terminal_price(work), work.price_so_far[0], 0.0
    for j in range(len(work.b)):
        pull, excess = work.point[PULL, j], work.z[j] * work.sigma[j] - work.slack[j]
        price += where((work.cap[j] == inf) & (pull > 0), pull * excess, 0)
        count += where(pull > 0, 1, 0)
    work.price_so_far[0] = where(fresh, inf, price)
    least = work.magnitude[0] * (1 + count * count / 1000)
    return ~fresh & (price > maximum(last, least)) & (work.tame[0] > 0)


@kernel
def given_up(work: Block) -> Flags:
    """Which lanes have diverged far without a proof. Their `pull` becomes λ, for `cold/ray.py`."""
    price = work.price_so_far[0]
    lost = (work.iterations[0] > 1) & (work.polished[0] == 0) & (price > FAR * work.magnitude[0])
    for j in range(len(work.b) if anywhere(lost) else 0):
        work.pull[j] = where(lost, work.point[PULL, j], work.pull[j])
    return lost


@kernel
def refutes(work: Block, asked: Flags) -> Flags:
    """Which of the lanes `asked` a ray proves infeasible. It spoils the evaluation and `weight`."""
    largest = 0.0
    for j in range(len(work.b)):
        work.forces[j] = where(asked & (work.cap[j] == inf), work.point[PULL, j], 0)
        largest = maximum(largest, work.forces[j] * work.typical[j])
    least, crowded = MINOR * largest, asked
    while anywhere(crowded):
        count = 0.0
        for j in range(len(work.b)):
            major = work.forces[j] * work.typical[j] > least
            work.forces[j], count = where(major, work.forces[j], 0), count + where(major, 1, 0)
        crowded = count > RAY_ROWS
        least = where(crowded, 3 * least, least)
    asked, rows = list_pulling(work, asked)
    influences(work, rows)
    unbalanced = asked
    for attempt in range(ROUNDS + 1):
        unbalanced = unbalanced & ~_balanced(work)
        if attempt == ROUNDS or not anywhere(unbalanced):
            break
        _project(work, unbalanced, rows)
        asked = asked & (~unbalanced | _promising(work))
        unbalanced = unbalanced & asked

    allowed = where(asked, 0, 0)
    for j in range(len(work.b)):
        pull = work.forces[j] = where(unbalanced, 0, work.forces[j])
        # The proof covers the policies that meet the constraints only to within rounding too.
        slack = work.free_slack[j] + 1e-9 * abs(work.free_slack[j]) + work.resolution[j] / 10
        allowed += where(pull > 0, pull * slack, 0)
        work.weight[j] = where(pull > 0, work.weight[j] * pull / work.point[PULL, j], 0)
    return asked & ((allowed < 0) | _spread_exceeds(work, asked & (allowed >= 0), allowed))


@kernel
def _promising(work: Block) -> Flags:
    """Whether at least the present gains have a net violation under `forces`."""
    total = -terminal_price(work)
    for j in range(len(work.b)):
        excess = work.z[j] * work.sigma[j] - work.free_slack[j]
        total += where(work.forces[j] > 0, work.forces[j] * excess, 0)
    return total > 0


@kernel
def _balanced(work: Block) -> Flags:
    """Whether Σ λ_j slack_j is the same for every mean."""
    push(work, work.forces)
    sizes, floor, own = as_matrix(work.inputs, 1, len(work.eta))[0], 0.0, len(work.influence) > 0
    for i in range(len(sizes)):
        sizes[i] = 0
    for j in range(len(work.b)):
        force = work.forces[j]
        floor += 1e-4 * force * sqrt(work.stiffness[j])
        for i in range(work.reach[j] if anywhere(force > 0) else 0):
            sizes[i] += force * abs(work.influence[j, i] if own else work.shared_influence[j, i])
    balanced = work.trial[0] >= 0
    for i in range(len(sizes)):
        balanced &= abs(work.eta[i]) <= CANCELLATION * (sizes[i] + floor)
    return balanced


@kernel
def _project(work: Block, live: Flags, rows: int) -> None:
    """Make the least relative change of the pulls that balances them, and drop those that it
    nearly cancels.
    """
    M, J, pull, lost = (
        as_matrix(work.M, rows, rows),
        as_matrix(work.J, rows, rows),
        work.x,
        work.change,
    )
    for i in range(rows):
        pull[i] = where(work.steps[i] < 0, 0, gather(work.forces, work.working[i]))
    for i in range(rows):
        lost[i] = 0
        for j in range(rows):
            J[i, j] = pull[i] * M[i, j] * pull[j]
            lost[i] += J[i, j]
        J[i, i] = J[i, i] * (1 + 1e-12) + 1e-200
    factor_in_place(J, work.goal)
    substitute(J, lost)
    for i in range(rows):
        j, kept = work.working[i], where(lost[i] < 0.95, 1 - lost[i], 0)
        scatter(
            work.forces, j, where(live & (work.steps[i] >= 0), kept, 1) * gather(work.forces, j)
        )


@kernel
def _spread_exceeds(work: Block, live: Flags, allowed: Lanes) -> Flags:
    """Whether Σ λ_j z_j σ_j − tr ΛG exceeds `allowed` under all gains, for some multiple of Λ."""
    proved, root = live & ~live, work.terminal
    if not anywhere(live):
        return proved
    # `ties` are for weights whose largest is 1.
    largest = 1e-200
    for j in range(len(work.b)):
        largest = maximum(largest, work.weight[j] * work.typical[j] * work.typical[j])
    for a in range(len(root)):
        largest = maximum(largest, sum_of_squares(root[a]))
    copy(work.basis, root)
    for j in range(len(work.b)):
        work.forces[j], work.weight[j] = work.forces[j] / largest, work.weight[j] / largest
    for a in range(len(root)):
        for b in range(len(root)):
            root[a, b] = root[a, b] / sqrt(largest)
    for _ in range(ROUNDS):
        exceeds, hopeful = _try_weights(work, allowed / largest)
        proved, live = proved | (live & exceeds), live & ~exceeds & hopeful
        if not anywhere(live):
            break
    copy(root, work.basis)
    return proved


@kernel
def _try_weights(work: Block, allowed: Lanes) -> tuple[Flags, Flags]:
    """Without the cost, LQR minimises that sum for the pulls λ′ = 2wσ/z, which must not pass λ.

    Returns whether that proves it, and whether the next weights may.
    """
    least = riccati(work, work.ties, True)
    follow_spread(work)
    terminal, attained, root = -terminal_price(work), 0.0, work.terminal
    for a in range(len(root)):
        terminal -= BOUND_TOLERANCE * sum_of_squares(root[a])
        for b in range(len(root)):
            for c in range(len(root)):
                attained += root[a, c] * work.terminal_cov[a, b] * root[b, c]
    parts, exact, worst = 0.0, 0.0, 1.0
    for j in range(len(work.b)):
        pull, weight, sigma = work.forces[j], work.weight[j], work.sigma[j]
        parts += where(pull > 0, pull * work.z[j] * sigma, 0)
        exact += where(pull > 0, 2 * weight * sigma * sigma, 0)
        attained += where(pull > 0, weight * (sigma * sigma - work.floor[j]), 0)
        worst = where(pull > 0, maximum(worst, 2 * weight * sigma / (work.z[j] * pull)), worst)
    for j in range(len(work.b)):
        pull, needed = work.forces[j], work.z[j] * work.sigma[j]
        ratio = 2 * work.weight[j] * work.sigma[j] / (work.z[j] * pull)
        # Giving up a minor row's part loses less than scaling all the others down for its sake.
        major = (ratio > 0) & (pull * needed >= (1 - 1 / ratio) * parts / 10)
        work.weight[j] = where(major, work.weight[j] / ratio, 0)
    # Rounding must not have spoilt the gains: they have to attain the least value.
    sound = attained <= least + 1e-9 * (least + parts)
    return sound & ((exact + terminal) / worst > allowed), parts + terminal > allowed
