"""What became of each trial's re-solves."""

import numpy as np

from smpc.linalg import Indices, Mask
from smpc.solvers.program import Answers, Status

# Each re-solve is adopted or kept for one cause. `fallback` counts those that went on to `conic`.
COUNTS = ("adopted", "kept_infeasible", "kept_costlier", "kept_failed", "fallback", "iterations")


def no_solves(trials: int) -> dict[str, Indices]:
    """Zero counts for a new batch."""
    return {name: np.zeros(trials, np.int64) for name in COUNTS}


def count(solves: dict[str, Indices], answers: Answers, adopted: Mask, fallback: Mask) -> None:
    """Add one step's re-solves."""
    solves["adopted"] += adopted
    solves["kept_infeasible"] += answers.status == Status.INFEASIBLE
    solves["kept_costlier"] += (answers.status == Status.SOLVED) & ~adopted
    solves["kept_failed"] += answers.status == Status.FAILED
    solves["fallback"] += fallback
    solves["iterations"] += answers.iterations
