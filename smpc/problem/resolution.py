"""How far a value may pass its limit before that is a violation, and not an inaccuracy.

A saturated input sits on its limit, and must not count as beyond it. But whatever is forgiven has
to be small beside the noise, or it would change the rates.
"""

import numpy as np

from smpc.linalg import Array, root
from smpc.problem.halfspaces import HalfSpaces
from smpc.units import ROUNDING

# The solvers' share, as a fraction of the motion.
RESOLUTION = 1e-8
# It is at most this much of a signal's typical noise, and this much of the noise that has just
# entered a half-space, which no feedback can take away.
OF_TYPICAL_NOISE, OF_FRESH_NOISE = 1e-4, 1e-6


def resolutions(rows: HalfSpaces, initial_cov: Array) -> tuple[Array, Array]:
    """The two parts for each of `rows`: what solvers can tell apart, and what rounding can."""
    signals, frame, reach = rows.signals, rows.frame, np.abs(rows.a) + rows.spanned
    typical = reach @ signals.sizes(frame.units)
    noise, grain = (reach @ signals.sizes(part, 0.0) for part in (frame.noise, frame.grain))
    grain += ROUNDING * np.abs(rows.b)

    N = signals.model.horizon
    at_rest = np.tile(frame.origin.states, (N + 1, 1)), np.tile(frame.origin.inputs, (N, 1))
    distance = np.abs(rows.b - rows.values(*at_rest))
    # A constraint's own limits may tell of a smaller motion than the units do.
    names, entry = np.unique(rows.name, return_inverse=True)
    farthest = np.zeros(len(names))
    np.maximum.at(farthest, entry, distance * (distance > grain))
    span = np.where(farthest[entry] > 0, farthest[entry], typical)
    found = RESOLUTION * (distance + span.clip(1e-3 * typical, typical))

    found = np.where(noise > 0, (OF_TYPICAL_NOISE * noise).clip(1e-2 * found, found), found)
    fresh = _fresh_noise(rows, initial_cov)
    sharpened = (OF_FRESH_NOISE * fresh).clip(1e-4 * found, found)
    return np.where(fresh > 1e-3 * found, sharpened, found), grain


def _fresh_noise(rows: HalfSpaces, initial_cov: Array) -> Array:
    """The σ of the last step's noise in each plain half-space that this step's input leaves be."""
    model, columns = rows.signals.model, rows.signals.columns
    sigma, plain = np.zeros(len(rows)), (rows.of[:, 0] < 0) & (rows.decided < rows.step)
    starts = np.searchsorted(rows.step, np.arange(model.horizon + 2))
    for k in np.unique(rows.step[plain]).tolist():
        own = slice(starts[k], starts[k + 1])
        a = rows.a[own, columns["state"]]
        if "output" in columns and model.outputs and k < len(model.outputs.C):
            a = a + rows.a[own, columns["output"]] @ model.outputs.C[k]
        sigma[own] = np.linalg.norm(a @ (model.D[k - 1] if k else root(initial_cov)), axis=1)
    return sigma * plain
