"""The proof that no policy is feasible: multipliers under which every policy has a net violation.

Such a ray is the limit of an infeasible problem's diverging multipliers. The cost has no part in
checking one, so a feasible problem is never refuted, however costly it is.
"""

from contextlib import suppress

import numpy as np

from smpc.linalg import Array, Indices, transpose
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.cold.evaluate import bounded_terms
from smpc.solvers.riccati.multipliers import CANCELLATION, RAY_ROWS, Multipliers
from smpc.standard.feasibility import BOUND_TOLERANCE
from smpc.standard.lq import Feedback, Terms, by_term, riccati, row_terms, sensitivities, ties
from smpc.standard.program import Instances, Program
from smpc.standard.propagation import Spread, follow_spread

# How often a guess is improved, for the mean and for the spread.
ROUNDS = 8


@np.errstate(all="ignore")
def refutes(law: MeanMap, instance: Instances, guess: Multipliers) -> bool:
    """Whether a ray near `guess` proves `instance` infeasible. Neither has a trial axis."""
    if not all((np.abs(part) < 1e100).all() for part in guess):
        return False
    sizes = guess.pull * (np.abs(law.program.rows.a) @ np.concatenate(law.program.units))
    guesses = [guess]
    if np.count_nonzero(guess.pull) > RAY_ROWS:
        guesses.insert(0, guess._replace(pull=guess.pull * (sizes >= np.sort(sizes)[-RAY_ROWS])))
    with suppress(np.linalg.LinAlgError):
        return any(_proves(law, instance, each) for each in guesses)
    return False


def _proves(law: MeanMap, instance: Instances, guess: Multipliers) -> bool:
    program = law.program
    rows = np.flatnonzero((guess.pull > 0) & np.isinf(instance.cap))
    pull = _balanced(law, rows, guess.pull[rows])
    rows, pull = rows[pull > 0], pull[pull > 0]
    weight = guess.weight[rows] * pull / guess.pull[rows]
    step, a = row_terms(program, rows)
    slack = program.rows.b[rows] - np.vecdot(a, law.path(instance.mean, instance.target)[step])
    # The proof covers the policies that meet the constraints only to within rounding too.
    allowed = pull @ (slack + 1e-9 * np.abs(slack) + program.rows.resolution[rows] / 10)
    ray = Multipliers(pull, weight, guess.terminal)
    return allowed < 0 or _spread_exceeds(program, instance, rows, ray, allowed)


def _balanced(law: MeanMap, rows: Indices, pull: Array) -> Array:
    """Nearby pulls under which Σ λ_j slack_j is the same for every mean, or else zeros."""
    influence, sizes = _effects(law, rows)
    for _ in range(ROUNDS):
        scale = pull @ sizes
        if (np.abs(pull @ influence) <= CANCELLATION * scale).all():
            return pull
        shares = pull[:, None] * influence / np.where(scale > 0, scale, 1)
        kept = 1 - shares @ np.linalg.lstsq(shares, np.ones(len(pull)), CANCELLATION / 10)[0]
        pull = pull * np.where(kept > 0.05, kept, 0)
    return 0 * pull


def _effects(law: MeanMap, rows: Indices) -> tuple[Array, Array]:
    """The effect of each input at each step on `rows`, and the size that rounding is relative to.

    Each is given twice, with the LQ feedback and without. An unstable plant magnifies rounding
    into a false balance in one of the two: with it for limits on inputs, without for states.
    """
    program, forgone = law.program, law.control.forgone[rows]
    gains, factors, _, roots = law.feedback
    unfed = Feedback(0 * gains, 0 * factors + np.eye(factors.shape[1]), program.A, roots)
    direct = by_term(sensitivities(program, unfed, row_terms(program, rows).then(law.pins))[0])
    direct, pinned = np.split(direct[:, (np.abs(direct) < 1e100).all(axis=0)], [len(rows)])
    floor, fed = 1e-5 * np.linalg.norm(forgone, axis=1)[:, None], law.control.influence[rows]
    unfed_sizes = np.abs(direct) + (np.abs(forgone) + floor) @ np.abs(pinned)
    sizes = np.hstack([np.abs(fed) + floor, unfed_sizes])
    return np.hstack([fed, direct - forgone @ pinned]), sizes


def _spread_exceeds(
    program: Program, instance: Instances, rows: Indices, guess: Multipliers, allowed: float
) -> bool:
    """Whether Σ λ_j z_j σ_j − tr ΛG exceeds `allowed` under all gains, for some multiple of Λ.

    Without the cost, LQR minimises that sum for the pulls λ′ = 2wσ/z. They must not pass λ.
    """
    (pull, weight, root), z = guess, instance.z[rows]
    terms, bounded = row_terms(program, rows), bounded_terms(program, root)
    bound = instance.bound + BOUND_TOLERANCE * np.eye(len(root))
    for _ in range(ROUNDS):
        spread, least = _least_variance(program, terms.scaled(np.sqrt(weight)).then(bounded))
        sigma, terminal = spread.sigma[rows], np.vdot(root, (spread.terminal_cov - bound) @ root)
        parts, ratios = pull * z * sigma, 2 * weight * sigma / (z * pull)
        # Rounding must not have spoilt the gains: they have to attain the least value.
        attained = weight @ (sigma**2 - program.rows.floor[rows])
        attained += np.vdot(root, spread.terminal_cov @ root)
        sound = attained <= least + 1e-9 * (least + parts.sum())
        if sound and (ratios @ parts + terminal) / ratios.max(initial=1) > allowed:
            return True
        if not parts.sum() + terminal > allowed:
            break
        # Giving up a minor row's part loses less than scaling all the others down for its sake.
        minor = parts < (1 - 1 / ratios) * parts.sum() / 10
        weight = np.where(minor | (ratios == 0), 0, weight / ratios)
    return False


def _least_variance(program: Program, terms: Terms) -> tuple[Spread, float]:
    """The gains that minimise the sum of the variances of `terms`, and that least sum."""
    states, inputs = program.units
    largest = (np.abs(terms.a) @ np.concatenate([inputs, states])).max(initial=1e-100)
    feedback = riccati(program, ties(program, largest), terms)
    least = ((transpose(feedback.roots) @ program.noise) ** 2).sum()
    return follow_spread(program, feedback.gains), least
