"""The Riccati solver against the conic one, on random problems."""

from collections import Counter

import numpy as np

from benchmarks.measure import at_least, at_most
from smpc import SolverError
from tests.random_problems import optimal_cost, random_problem


def _costs(seed: int) -> list[float]:
    """By riccati and by conic: infinite if infeasible, NaN if the solver fails."""
    costs = []
    for solver in ("riccati", "conic"):
        try:
            costs.append(optimal_cost(random_problem(seed), solver))
        except SolverError:
            costs.append(np.nan)
    return costs


def _outcome(cost: float) -> str:
    return "failed" if np.isnan(cost) else "infeasible" if np.isinf(cost) else "solved"


def run() -> list[bool]:
    """riccati alone against conic, on 500 random LTV problems"""
    riccati, conic = np.array([_costs(seed) for seed in range(500)]).T
    outcomes = Counter(zip(map(_outcome, riccati), map(_outcome, conic), strict=True))
    for (first, second), count in outcomes.most_common():
        print(f"  riccati {first}, conic {second}: {count}")
    solved, both = np.isfinite(riccati), np.isfinite(riccati) & np.isfinite(conic)
    # A relative difference means nothing where the optimum is exactly zero.
    free = both & (riccati == 0)
    gaps = np.abs(riccati[both & ~free] / conic[both & ~free] - 1)
    feasible = solved | np.isfinite(conic)
    return [
        at_least("% of the feasible ones certified", 100 * solved.sum() / feasible.sum(), 98),
        at_most("largest relative difference", gaps.max(), 1e-6),
        at_most(f"conic's cost on the {free.sum()} free ones", conic[free].max(initial=0), 1e-12),
        at_most("plans for infeasible problems", outcomes["solved", "infeasible"], 0),
    ]
