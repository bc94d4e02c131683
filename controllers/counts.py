"""What became of each trial's re-solves."""

import numpy as np

from smpc.linalg import Indices, Mask
from smpc.solvers.program import Status

# Each re-solve is adopted, or kept for one cause. A `fallback` is one that took a second solver.
# Study folders store the counts in this order.
COUNTS = ("adopted", "kept_infeasible", "kept_costlier", "kept_failed", "fallback", "iterations")


def no_solves(trials: int) -> dict[str, Indices]:
    """Zero counts for a new batch."""
    return {name: np.zeros(trials, np.int64) for name in COUNTS}


def count(solves: dict[str, Indices], status: Indices, iterations: Indices, adopted: Mask) -> None:
    """Add one step's re-solves."""
    solves["adopted"] += adopted
    solves["kept_infeasible"] += status == Status.INFEASIBLE.value
    solves["kept_costlier"] += (status == Status.SOLVED.value) & ~adopted
    solves["kept_failed"] += status == Status.FAILED.value
    solves["iterations"] += iterations
