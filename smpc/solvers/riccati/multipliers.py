"""What the cold and the warm method share: their unknowns, and how near they must come."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array
from smpc.standard.program import Policies, Program

# The largest accepted gap between the cost and its lower bound, relative to the cost's magnitude.
OPTIMALITY = 1e-7
# A saturated row has t = 0, and so an infinite w. It is evaluated where z t is this fraction of
# its sharpness, which is within its tolerance.
SATURATION = 0.05
# A ray's pulls on each input at each step must cancel to this fraction of their own sizes.
CANCELLATION = 1e-10
# A ray is first looked for among this many of the largest pulls.
RAY_ROWS = 200


class Multipliers(NamedTuple):
    """The solver's unknowns, and all that a warm start needs. The first axis is the trial."""

    pull: Array  # λ
    weight: Array  # w
    terminal: Array  # a root of Λ


def zero_multipliers(program: Program, trials: int) -> Multipliers:
    p, r = len(program.rows.b), len(program.whitening)
    return Multipliers(np.zeros((trials, p)), np.zeros((trials, p)), np.zeros((trials, r, r)))


def remove_barrier(program: Program, z: Array, policy: Policies, optimal: Multipliers) -> None:
    """Leave slack rows no pull, and saturated ones the weight that Newton's method gives them."""
    (pull, weight, _), sigma, sharpness = optimal, policy.sigma, program.rows.sharpness
    pull[(policy.slack - z * sigma > 1e-2 * sigma + 1e3 * sharpness) | (pull < 0)] = 0
    np.minimum(weight, z * pull * np.maximum(z, 1) / (2 * SATURATION * sharpness), out=weight)
