"""The Riccati solver against the conic one, on random problems."""

from collections import Counter

import joblib
import numpy as np

from benchmarks.measure import at_least, at_most
from smpc import SolverError
from tests.problems import standard_form
from tests.random_problems import random_problem, unstable_problem
from tests.random_programs import optimum, random_program

# Each kind of program by its seed, and how many of it.
KINDS = {
    "time-varying": (lambda seed: standard_form(random_problem(seed)), 500),
    "unstable": (lambda seed: standard_form(unstable_problem(seed, max_horizon=40)), 40),
    "mixed": (lambda seed: random_program(seed, max_faces=40), 200),
}


def _costs(kind: str, seed: int) -> list[tuple[float, float]]:
    """By riccati and by conic, each with its size: infinite if infeasible, NaN if it fails."""
    costs = []
    for solver in ("riccati", "conic"):
        try:
            costs.append(optimum(*KINDS[kind][0](seed), solver))
        except SolverError:
            costs.append((np.nan, 0.0))
    return costs


def _outcome(cost: float) -> str:
    return "failed" if np.isnan(cost) else "infeasible" if np.isinf(cost) else "solved"


def _compare(kind: str) -> list[bool]:
    tasks = (joblib.delayed(_costs)(kind, seed) for seed in range(KINDS[kind][1]))
    (riccati, size), (conic, _) = np.transpose(joblib.Parallel(-1)(tasks), (1, 2, 0))
    outcomes = Counter(zip(map(_outcome, riccati), map(_outcome, conic), strict=True))
    for (first, second), count in outcomes.most_common():
        print(f"  {kind}: riccati {first}, conic {second}: {count}")
    solved, both = np.isfinite(riccati), np.isfinite(riccati) & np.isfinite(conic)
    # A relative difference means nothing where the optimum is zero.
    free = both & (size < 1e-20)
    costly = both & ~free
    gaps = np.abs(riccati[costly] - conic[costly]) / size[costly]
    feasible = solved | np.isfinite(conic)
    return [
        at_least("% of the feasible ones certified", 100 * solved.sum() / feasible.sum(), 98),
        at_most("largest relative difference", gaps.max(), 1e-6),
        at_most(f"conic's cost on the {free.sum()} free ones", conic[free].max(initial=0), 1e-12),
        at_most("plans for infeasible problems", outcomes["solved", "infeasible"], 0),
        at_most("feasible problems called infeasible", outcomes["infeasible", "solved"], 0),
    ]


def run() -> list[bool]:
    """riccati alone against conic, on seeded random problems"""
    return [met for kind in KINDS for met in _compare(kind)]
