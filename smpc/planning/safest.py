"""The least sum of risks that some half-spaces can have, while all else is kept.

A row's risk is convex in its margin z = slack/σ. Between a few values of z its chords bound it, and
a chord's kink is a soft row. So each round solves the standard form with several soft copies of
each row, about the last round's z and priced by its σ. Without feedback σ is given, and the sum is
convex. With it, this is a local search.
"""

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array, Indices
from smpc.lowering.to_plan import row_risks
from smpc.planning.rounds import Round, in_own_terms
from smpc.problem.tightening import margin, tail
from smpc.solvers.first import BeyondControl, solve_first
from smpc.standard.program import Policies, pick
from smpc.standard.relaxation import typical_cost
from smpc.threads import one_thread

# No sum is driven below this, as no study could tell the difference.
LEAST = 1e-9
# A row's risk is negligible below this share of an even one.
NEGLIGIBLE = 1e-4
# The kinks, as multiples of the stride in log risk, from the riskiest on.
KINKS = np.array([3.0, 1, 0, -1, -3])
# The first stride and the last, and the gain in the sum below which it is shortened.
LONGEST, SHORTEST, GAIN = 1.5, 0.05, 2e-3
MOST_ROUNDS = 60
# The whole risk is priced at this many times the cost of any plan so far.
PRICE = 1e3
# A half-space's risk must stay below a half.
MOST = 0.499


@one_thread()
def least_risks(last: Round, weights: Array) -> Array:
    """Risks for the `last` round's half-spaces with the least sum under `weights (p,)`.

    Rows of no weight keep their own. The others are planned ones, and may be a half or more.
    """
    faces, owners, _ = last.lowered.faces
    chosen, counts = weights > 0, np.bincount(owners, minlength=len(weights))
    program, own = last.lowered.program, np.flatnonzero(chosen[owners])
    sizes = np.abs(program.rows.a[own]) @ np.concatenate(program.units)

    def total(policy: Policies) -> float:
        return float(weights @ np.nan_to_num(row_risks(last.lowered, policy)))

    best = _with_copies(last, own, np.ones((1, len(own))), np.zeros((1, len(own))))
    price, stride = PRICE * max(abs(best.cost[0]), 1e-6 * typical_cost(program)), LONGEST
    share, kinds = (weights * counts)[owners[own]], faces.tightening[own]
    for i in range(MOST_ROUNDS):
        if (now := total(best)) <= LEAST * weights.max() or stride < SHORTEST:
            break
        sigma = np.maximum(best.sigma[0, own], 1e-6 * sizes + faces.resolution[own])
        least = NEGLIGIBLE * now / share.sum()
        risk = tail(best.slack[0, own] / sigma, kinds).clip(least, MOST)
        levels = np.vstack([0 * risk + MOST, risk * np.exp(stride * KINKS[:, None])]).clip(0, MOST)
        z = margin(levels, kinds)
        slopes = -np.diff(levels, axis=0) / np.diff(z, axis=0).clip(1e-12)
        # Beyond a half it stays as steep as it can get, and the last kink ends it.
        slopes = np.vstack([0 * risk + 10, np.where(slopes > 0, slopes, 0.4), 0 * risk])
        kinks = -np.diff(np.minimum.accumulate(slopes), axis=0)
        try:
            tried = _with_copies(last, own, z, price / now * share * kinks / sigma)
        except (InfeasibleError, SolverError):
            if not i:
                raise
            stride /= 3
            continue
        if total(tried) > (1 - GAIN) * now and i:
            stride /= 3
        # The first plan ignored these rows, so its sum may have been capped at one a row.
        best = tried if total(tried) < now or not i else best
        price = max(price, PRICE * abs(best.cost[0]))
    risks = np.nan_to_num(row_risks(last.lowered, best))
    floor = max(NEGLIGIBLE * total(best), LEAST * weights.max()) / weights.sum()
    return np.where(chosen, np.maximum(risks, floor), last.problem.halfspaces.risk)


def _with_copies(last: Round, own: Indices, z: Array, caps: Array) -> Policies:
    """The policy where each of the rows `own` gives way to soft copies, `(copies, own)` of them."""
    program, instance = last.lowered.program, last.lowered.instance
    counts = np.ones(len(program.rows.b), int)
    counts[own] = len(z)
    index, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    copies = instance._replace(z=instance.z[:, index], cap=instance.cap[:, index])
    places = firsts[own] + np.arange(len(z))[:, None]
    copies.z[0, places], copies.cap[0, places] = z, caps

    def once(policy: Policies) -> Policies:
        return policy._replace(slack=policy.slack[:, firsts], sigma=policy.sigma[:, firsts])

    with in_own_terms(last.lowered):
        try:
            copied = program._replace(rows=pick(program.rows, index))
            return once(solve_first(copied, copies, last.solver).policy)
        except BeyondControl as error:
            raise BeyondControl(int(index[error.row]), once(error.policy)) from None
