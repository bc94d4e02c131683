"""The interior-point method's loop, on a working set of rows that changes as it goes."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from smpc.solvers.mean import MeanMap, input_efforts
from smpc.solvers.riccati.cold.certificate import certified, magnitude
from smpc.solvers.riccati.cold.evaluate import Sweep, Trial, evaluate, signals_of
from smpc.solvers.riccati.cold.interior import advance
from smpc.solvers.riccati.cold.point import Factors, Point
from smpc.solvers.riccati.cold.ray import refutes
from smpc.solvers.riccati.cold.working_set import CHEAP, admit, prune
from smpc.solvers.riccati.multipliers import Multipliers, remove_barrier, zero_multipliers
from smpc.standard.feasibility import feasible, violated
from smpc.standard.lq import riccati
from smpc.standard.program import (
    Answers,
    Instances,
    Program,
    Status,
    empty_answers,
    pick,
    put,
)
from smpc.standard.propagation import follow_spread, outcome

MAX_ITERATIONS = 150
# Once certified, it goes on for this many iterations or to this gap. That leaves slack rows with
# no pull, saturated ones with no variance, and active ones with no spare risk, as re-solves want.
POLISHING = 5
POLISHED = 1e-15
# Steps keep this far from the cones' boundaries, and less once the gap is small.
CAUTION = 0.01
# After a step shorter than this, the multipliers are raised by up to this factor.
STALLED = 0.1
BOOST = 30.0


class _Search(NamedTuple):
    status: Status
    iterations: int
    proof: tuple[Point, Sweep] | None = None


@np.errstate(all="ignore")
def solve_from_nothing(law: MeanMap, instance: Instances) -> tuple[Answers, Multipliers]:
    """Solve a batch of one instance. If it is infeasible, the multipliers lead to a ray."""
    program, instance = law.program, pick(instance, 0)
    answer, multipliers = empty_answers(program, 1), zero_multipliers(program, 1)
    point, sweep = _unconstrained(law, instance)
    policy = sweep.policy
    missed = violated(policy.slack, instance.z, policy.sigma, program.rows.resolution)
    if not missed.any() and feasible(program, law.reachable, instance, policy):
        search = _Search(Status.SOLVED, 0, (point, sweep))
    elif (missed & law.control.fixed).any() and law.beyond_control(instance)[0].any():
        search = _Search(Status.INFEASIBLE, 0)
    else:
        free = ~law.control.fixed & (instance.cap > 0)
        search = _search(Trial(program, law, instance, free, float(policy.cost)), point, sweep)
    answer.status[0], answer.iterations[0] = search.status, search.iterations
    if search.proof:
        put(answer.policies, 0, search.proof[1].policy)
        put(multipliers, 0, _multipliers(program, *search.proof))
    if search.status == Status.SOLVED:
        remove_barrier(program, instance.z, answer.policies, multipliers)
    return answer, multipliers


def _unconstrained(law: MeanMap, instance: Instances) -> tuple[Point, Sweep]:
    """The point without multipliers, and its policy."""
    program, none, r = law.program, np.empty(0), len(instance.bound)
    same = not len(program.pinned) and np.array_equal(program.mean_root, program.spread_root)
    feedback = law.feedback if same else riccati(program, program.spread_root)
    path, spread = law.path(instance.mean, instance.target), follow_spread(program, feedback.gains)
    point = Point(np.arange(0), Factors(*np.empty((5, 0))), np.zeros((r, r)), np.zeros(r))
    policy, signals = outcome(program, path, spread), signals_of(program, point.rows)
    return point, Sweep(policy, path, spread, feedback, signals, none, none, none, none)


def _search(trial: Trial, point: Point, sweep: Sweep) -> _Search:
    if certified(trial, point, sweep):
        return _Search(Status.SOLVED, 0, (point, sweep))
    barrier, r = _first_barrier(trial, sweep), len(point.basis)
    point = point._replace(basis=np.sqrt(barrier) * np.eye(r), terminal=np.full(r, barrier))
    best, polished, fill, iteration = None, 0, CHEAP, 0
    # A breakdown of the linear algebra ends the search with what it has.
    with suppress(np.linalg.LinAlgError):
        for iteration in range(1, MAX_ITERATIONS + 1):
            point, sweep = evaluate(trial, admit(trial, point, sweep, barrier, fill), sweep)
            size = magnitude(trial, sweep.policy)
            if not (np.isfinite(size) and point.pairs()):
                break
            if certified(trial, point, sweep):
                best = point, sweep
            if best:
                polished += 1
                if polished > POLISHING or point.products() < POLISHED * size:
                    break
            elif _refuted(trial, point, sweep):
                return _Search(Status.INFEASIBLE, iteration, (point, sweep))

            caution = min(CAUTION, np.sqrt(point.products() / size))
            point, length, error, grip = advance(trial, point, sweep, caution)
            margins = sweep.policy.slack - trial.instance.z * sweep.policy.sigma
            point, fill = prune(point, np.where(margins[point.rows] > 0, grip, np.inf)), CHEAP
            if length < STALLED and error > 1 and not best:
                point = _boosted(point, np.clip(size / point.barrier(), 1, BOOST))
                fill = max(CHEAP, len(point.rows) * 3 // 2)
            barrier = point.barrier()
    return _Search(Status.SOLVED if best else Status.FAILED, iteration, best)


def _first_barrier(trial: Trial, sweep: Sweep) -> float:
    """A small part of the cost so far, or of the cost of mending the worst violation."""
    (program, law, instance, free, _), policy = trial, sweep.policy
    scale, stiffness = policy.magnitude + (input_efforts(program) ** 2).sum(), law.control.stiffness
    excess = np.maximum(instance.z * policy.sigma - policy.slack, 0)
    mending = np.minimum(excess**2 / stiffness, instance.cap * excess)
    worst = mending[free & (excess * stiffness > 0)].max(initial=scale)
    return 0.005 * min(worst, 1e4 * scale)


def _boosted(point: Point, factor: float) -> Point:
    """Steps jam while the multipliers are far below their optimum, but not from above it."""
    pull, room, unused, excess, spare = point.factors
    raised = np.minimum(factor * pull, pull + np.where(excess > 0, spare / 2, np.inf))
    spare = np.where(excess > 0, spare - (raised - pull), 1)
    factors = Factors(raised, room, unused, factor * excess, spare)
    return Point(point.rows, factors, np.sqrt(factor) * point.basis, factor * point.terminal)


def _refuted(trial: Trial, point: Point, sweep: Sweep) -> bool:
    """Look for a ray once the multipliers price the violations above the whole cost."""
    (program, law, instance, _, _), policy = trial, sweep.policy
    guess = _multipliers(program, point, sweep)
    excess = np.where(np.isinf(instance.cap), instance.z * policy.sigma - policy.slack, 0)
    terminal = np.vdot(point.basis, (policy.terminal_cov - instance.bound) @ point.basis)
    diverging = guess.pull @ excess + terminal > policy.magnitude
    return bool(diverging) and refutes(law, instance, guess)


def _multipliers(program: Program, point: Point, sweep: Sweep) -> Multipliers:
    pull, weight = np.zeros((2, len(program.rows.b)))
    pull[point.rows], weight[point.rows] = point.factors.pull, sweep.weight
    return Multipliers(pull, weight, point.basis)
