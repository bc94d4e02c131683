"""The proof that a policy is optimal: it is feasible, and its cost meets a lower bound."""

from math import inf

from smpc.solvers.riccati.multipliers import OPTIMALITY
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.evaluate import push
from smpc.solvers.riccati.warm.jit import inlined, kernel
from smpc.solvers.riccati.warm.lanes import Flags, Lanes, anywhere, maximum, minimum, where
from smpc.solvers.riccati.warm.small import definite
from smpc.standard.feasibility import BOUND_TOLERANCE, FEASIBILITY, TARGET_TOLERANCE


@inlined
def row_tolerance(sigma: Lanes, resolution: Lanes) -> Lanes:
    return maximum(FEASIBILITY * sigma, resolution / 10)


@kernel
def check_rows(work: Block) -> tuple[Flags, Flags, Lanes]:
    """Whether the hard rows hold, whether one never can, and the penalty that inputs can change.

    A row never can if no input moves its mean and, unless that has already passed its limit, none
    moves its σ either.
    """
    hold, hopeless, paid = work.trial[0] >= 0, work.trial[0] < -1, 0.0
    for j in range(len(work.b)):
        excess, hard = work.z[j] * work.sigma[j] - work.slack[j], work.cap[j] == inf
        tolerance = row_tolerance(work.sigma[j], work.resolution[j])
        missed = ~(excess <= tolerance)
        hold &= ~(missed & hard)
        fixed = work.fixed[j] > 0
        beyond = where(fixed, excess, -work.slack[j]) > tolerance
        hopeless |= hard & beyond & (work.stiffness[j] == 0)
        paid += where(missed & ~hard & ~fixed, work.cap[j] * excess, 0)
    return hold, hopeless, paid


@kernel
def meets_terminal(work: Block, candidates: Flags) -> Flags:
    """Which of the `candidates` meet the terminal bound and the terminal mean."""
    means, pinned, room = work.means, work.pinned, work.square
    for a in range(len(room)):
        for b in range(a + 1):
            room[a, b] = work.bound[a, b] - work.terminal_cov[a, b]
        room[a, a] += BOUND_TOLERANCE
    if len(room):
        candidates = candidates & definite(room)
    for i in range(len(pinned)):
        miss, size = 0.0, work.sizes[i]
        for j in range(len(pinned)):
            miss += work.reachable[i, j] * (means[len(means) - 1, pinned[j]] - work.target[j])
        for k in range(len(means)):
            size = maximum(abs(means[k, pinned[i]]), size)
        candidates = candidates & (abs(miss) <= TARGET_TOLERANCE * size)
    return candidates


@kernel
def terminal_price(work: Block) -> Lanes:
    """tr ΛG."""
    price, root = 0.0, work.terminal
    for a in range(len(root)):
        for b in range(len(root)):
            total = 0.0
            for c in range(len(root)):
                total += root[a, c] * root[b, c]
            price += total * (work.bound[a, b] - work.terminal_cov[a, b])
    return price


@kernel
def duality_gap(work: Block, paid: Lanes) -> Lanes:
    """The policy's cost and penalty, less a lower bound on their optimum.

    The gains minimise the Lagrangian exactly for the pulls λ′ = 2wσ/z, and greater pulls can
    only raise that minimum. So any ν ≥ λ′ gives a bound, with the mean's part moved from λ to ν.
    A saturated row has no σ left to shrink, and is better served by its own λ than by λ′. If a λ′
    passes its cap, the spread's part is scaled down, which costs at most in proportion.
    """
    gap, spread, share = paid, terminal_price(work), 1.0
    for j in range(len(work.b)):
        pull, slack, nu = work.pull[j], work.slack[j], work.pull[j]
        acts = (pull > 0) | (work.weight[j] > 0)
        if anywhere(acts):
            exact = where(acts, 2 * work.weight[j] * work.sigma[j] / work.z[j], 0)
            saturated = (pull > exact) & (2 * slack <= (pull - exact) * work.stiffness[j])
            nu = minimum(where(saturated, pull, exact), work.cap[j])
            share = where(exact * share > nu, nu / exact, share)
            gap = gap + where(acts, nu * slack, 0)
            spread -= where(acts, exact * work.z[j] * work.sigma[j], 0)
        work.forces[j] = (nu - pull) / 2
    push(work, work.forces)
    for i in range(len(work.eta)):
        gap = gap + work.eta[i] * work.eta[i]
    return gap + share * spread + (1 - share) * work.spread_cost[0]


@inlined
def near_enough(work: Block, gap: Lanes, paid: Lanes) -> Flags:
    allowed = OPTIMALITY * (work.magnitude[0] + paid + work.least_magnitude[0])
    return (gap <= allowed) & (allowed < inf)
