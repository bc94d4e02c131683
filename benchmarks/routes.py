"""The search for a route past obstacles."""

from time import perf_counter

import numpy as np

from benchmarks.measure import at_most, best_seconds
from experiments import load_scenario
from smpc import Model, Obstacle, Problem, solve


def field(seed: int, discs: int) -> Problem:
    """Twenty obstacles in five staggered ranks, of which 0, 10 or 20 are `discs`, over 50 steps."""
    rng, dt, eye, obstacles = np.random.default_rng(seed), 0.2, np.eye(2), []
    for i in range(20):
        rank, place = divmod(i, 4)
        centre = rng.uniform(-0.4, 0.4, 2)
        centre += 3 + 3.5 * rank, 3 * place + 1.5 * (rank % 2) - 5.2
        size = rng.uniform(0.6, 1, 2)
        disc = {"center": centre, "radius": size[0]}
        box = {"lower": centre - size, "upper": centre + size}
        shape = disc if discs == 20 or (discs and i % 2) else box
        obstacles.append(Obstacle(f"o{i}", of=[0, 1], risk=0.001, **shape))
    A, B = np.block([[eye, dt * eye], [0 * eye, eye]]), np.vstack([dt**2 / 2 * eye, dt * eye])
    return Problem(
        Model(A, B, 0.01, horizon=50),
        initial_mean=[0, 0, 0, 0],
        initial_cov=[0.01, 0.01, 0.001, 0.001],
        R=1,
        terminal_mean=[20, 0, 0, 0],
        terminal_cov=[0.02, 0.02, 0.01, 0.01],
        obstacles=obstacles,
    )


def _slit(name: str, problem: Problem) -> list[bool]:
    search, plain = best_seconds(
        lambda: solve(problem), lambda: solve(problem.replace(obstacles=[]))
    )
    plan = solve(problem)
    print(f"  {name}: cost {plan.cost:.6f} in {plan.solves} solves and {search:.2f} s")
    return [at_most("gap", plan.gap, 0), at_most("times one plain solve", search / plain, 150)]


def _field(seed: int, discs: int) -> list[bool]:
    start = perf_counter()
    plan, seconds = solve(problem := field(seed, discs)), perf_counter() - start
    print(f"  20 obstacles, {discs} of them discs: gap {plan.gap:.2g} in {seconds:.1f} s")
    return [at_most("solves", plan.solves, problem.route_solves)]


def run() -> list[bool]:
    """the route through two slits, against a solve without them, and past twenty obstacles"""
    wide = load_scenario("double-slit")
    narrow = wide.with_value("obstacles.north.lower.1", 1.05)
    met = _slit("double-slit", wide.problem) + _slit("the narrow slit", narrow.problem)
    return met + _field(0, 0) + _field(1, 10) + _field(2, 20)
