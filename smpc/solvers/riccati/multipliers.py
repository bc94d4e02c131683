"""What the cold and the warm method share: their unknowns, and how near they must come."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array
from smpc.standard.program import Program

# The largest accepted gap between the cost and its lower bound, relative to the cost's magnitude.
OPTIMALITY = 1e-7
# A saturated row has t = 0, and so an infinite w. It is evaluated where z t is this fraction of
# its sharpness, which is within its tolerance.
SATURATION = 0.05


class Multipliers(NamedTuple):
    """The solver's unknowns, and all that a warm start needs. The first axis is the trial."""

    pull: Array  # λ
    weight: Array  # w
    terminal: Array  # a root of Λ


def zero_multipliers(program: Program, trials: int) -> Multipliers:
    p, r = len(program.rows.b), len(program.whitening)
    return Multipliers(np.zeros((trials, p)), np.zeros((trials, p)), np.zeros((trials, r, r)))
