"""The program whose optimum violates the constraints least."""

import numpy as np

from smpc.linalg import Array, Mask
from smpc.standard.program import Program, Rows

# Missing a row by its typical size costs this many times a typical plan.
WEIGHT = 1e3
# The margin of the rows that stand for the terminal mean, which is about none.
MEAN_MARGIN = 1e-3


def typical_cost(program: Program) -> float:
    """The quadratic cost of a plan whose signals have their typical sizes."""
    return float(((program.mean_root * np.concatenate(program.units[::-1])[:, None]) ** 2).sum())


def relaxed(program: Program, z: Array, cap: Array, firm: Mask) -> tuple[Program, Array, Array]:
    """`program` with its rows and terminal mean soft, but for the `firm` rows. And z and caps.

    The terminal mean becomes rows after the others, and the terminal covariance is left free.
    """
    (N, n, m), t = program.B.shape, len(program.pinned)
    sizes = np.concatenate(program.units)
    sides = np.vstack([np.eye(n + m)[program.pinned], -np.eye(n + m)[program.pinned]])
    limits = np.concatenate([program.target, -program.target])
    resolution, none = 1e-8 * np.abs(sides) @ sizes, np.zeros(2 * t)
    ends = Rows(np.full(2 * t, N), sides, limits, none, resolution, resolution, none > 0)
    rows = Rows._make(np.concatenate(pair) for pair in zip(program.rows, ends, strict=True))

    heavy = WEIGHT * typical_cost(program) / (np.abs(rows.a) @ sizes).clip(1e-300)
    own = np.append(cap, np.full(2 * t, np.inf))
    caps = np.where(np.append(firm, np.zeros(2 * t, bool)), own, np.minimum(own, heavy))
    program = program._replace(
        rows=rows,
        pinned=program.pinned[:0],
        target=program.target[:0],
        whitening=program.whitening[:0],
    )
    return program, np.append(z, np.full(2 * t, MEAN_MARGIN)), caps
