"""The entry points. They pass a batch of trials through the lanes of one block."""

from math import inf
from typing import Any

from smpc.linalg import Array
from smpc.solvers.riccati.multipliers import Multipliers
from smpc.solvers.riccati.warm import pivoting
from smpc.solvers.riccati.warm.arrays import load, store
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.certificate import (
    check_rows,
    duality_gap,
    meets_terminal,
    near_enough,
)
from smpc.solvers.riccati.warm.curvature import curvature, influences
from smpc.solvers.riccati.warm.evaluate import riccati, steer
from smpc.solvers.riccati.warm.jit import entry_point, inlined, kernel
from smpc.solvers.riccati.warm.lanes import (
    WIDTH,
    Flags,
    Lanes,
    anywhere,
    greatest,
    in_lane,
    where,
    with_lane,
)
from smpc.solvers.riccati.warm.memory import opened
from smpc.solvers.riccati.warm.newton import choose_directions, choose_rows, pose, update
from smpc.solvers.riccati.warm.propagation import follow_mean, follow_spread
from smpc.solvers.riccati.warm.small import copy
from smpc.standard.program import Answers, Instances, Policies, Status

MAX_ITERATIONS = 14
# A step that promises to raise the lower bound by this many times the cost is heading for a ray.
DIVERGING = 1e6
SOLVED, INFEASIBLE, FAILED = map(float, (Status.SOLVED, Status.INFEASIBLE, Status.FAILED))


@entry_point
def propagate_all(layout: Any, scratch: Array, starts: Array, policies: Policies) -> None:
    work = opened(layout, scratch)
    for first in range(0, len(starts), WIDTH):
        lanes = min(WIDTH, len(starts) - first)
        for lane in range(lanes):
            load(work.start, lane, starts, first + lane)
            load(work.inputs, lane, policies.feedforward, first + lane)
            load(work.gains, lane, policies.gains, first + lane)
            load(work.means, lane, policies.means, first + lane)
        follow_spread(work)
        follow_mean(work, work.gains)
        for lane in range(lanes):
            _store_moments(work, lane, policies, first + lane)


@entry_point
def solve_all(
    layout: Any,
    scratch: Array,
    instances: Instances,
    multipliers: Multipliers,
    answers: Answers,
    last: Multipliers,
) -> int:
    """Improve each trial's multipliers until they are certified. Returns how many trials failed.

    Those keep their `multipliers`, and `last` has where the search left off.
    """
    work, trials, waiting, failures = opened(layout, scratch), len(instances.mean), 0, 0
    work.trial[0] = -1
    for k in range(len(work.gains)):
        copy(work.mean_gains[k], work.law_gains[k])
    while True:
        for lane in range(WIDTH):
            while waiting < trials and in_lane(work.trial[0], lane) < 0:
                _load_trial(work, lane, instances, multipliers, waiting)
                waiting += 1
        busy = work.trial[0] >= 0
        if not anywhere(busy):
            return failures

        _keep_within_caps(work)
        riccati(work)
        follow_spread(work)
        steer(work)
        follow_mean(work, work.mean_gains)
        solved, hopeless, paid = check_rows(work)
        solved = meets_terminal(work, solved)
        if anywhere(solved):
            solved = solved & near_enough(work, duality_gap(work, paid), paid)
        status = where(solved, SOLVED, where(hopeless, INFEASIBLE, FAILED))
        going = busy & ~solved & ~hopeless & (work.iterations[0] < MAX_ITERATIONS)
        going = going & (work.magnitude[0] < inf)

        # A step costs more than an evaluation, so a half-idle block is filled up first.
        lanes = 0.0
        for lane in range(WIDTH):
            lanes += in_lane(where(going, 1, 0), lane)
        if lanes > (WIDTH / 2 if waiting < trials else 0):
            going = _newton_step(work, going, work.magnitude[0] + paid + work.unit_cost[0])

        leaving = where(busy & ~going, work.trial[0], -1)
        work.trial[0] = where(going, work.trial[0], -1)
        for lane in range(WIDTH):
            trial, outcome = int(in_lane(leaving, lane)), in_lane(status, lane)
            if trial >= 0:
                answers.status[trial] = int(outcome)
                answers.iterations[trial] = int(in_lane(work.iterations[0], lane))
                failures += outcome == FAILED
                kept = multipliers if outcome == SOLVED else last
                store(work.pull, lane, kept.pull, trial)
                store(work.weight, lane, kept.weight, trial)
                store(work.terminal, lane, kept.terminal, trial)
                store(work.gains, lane, answers.policies.gains, trial)
                _store_moments(work, lane, answers.policies, trial)


@kernel
def _newton_step(work: Block, going: Flags, magnitude: Lanes) -> Flags:
    """Returns the lanes that may go on."""
    counts, directions, r = (
        choose_rows(work, going),
        choose_directions(work, going),
        len(work.basis),
    )
    pairs = directions * r - directions * (directions - 1) / 2
    going = going & (counts < len(work.working)) & (pairs <= len(work.room) - len(work.working) + 1)
    rows = greatest(where(going, counts, 0))
    size = rows + greatest(where(going, pairs, 0))
    counts = where(going, counts, 0)
    pose(work, counts, where(going, directions, 0), rows, size)
    curvature(work, rows, size)
    influences(work, rows)

    pivoting.begin(work, rows, size)
    pivoting.release(work, rows, size, going)
    live, exchanges = going, 0
    while anywhere(live):
        pivoting.eliminate(work, rows, size)
        pivoting.turn(work, rows, size)
        pivoting.solve_free(work, rows, size)
        blocked = pivoting.move(work, rows, size, live)
        live, exchanges = (
            blocked | pivoting.release(work, rows, size, live & ~blocked),
            exchanges + 1,
        )
        # Exchanges may cycle as a direction of Λ comes and goes. Where they have got to will do.
        live = live & (6 + 3 * counts + directions > exchanges)
    gain = update(work, counts, rows, size, going)
    work.iterations[0] += where(going, 1, 0)
    return going & (gain < DIVERGING * magnitude)


@kernel
def _keep_within_caps(work: Block) -> None:
    """Idle lanes and rows that no input can change get no multipliers."""
    for j in range(len(work.b)):
        cap = where(work.trial[0] >= 0, 0.0 if work.fixed[j] else work.cap[j], 0)
        over = ~(work.pull[j] <= cap) | (cap == 0)
        if anywhere(over):
            scaled = where(cap > 0, work.weight[j] * cap / work.pull[j], 0)
            work.weight[j] = where(over, scaled, work.weight[j])
            work.pull[j] = where(over, cap, work.pull[j])


@inlined
def _load_trial(work: Block, lane: int, given: Instances, start: Multipliers, trial: int) -> None:
    """A trial whose mean is not finite is passed over."""
    load(work.start, lane, given.mean, trial)
    size = 0.0
    for i in range(len(work.start)):
        size += abs(given.mean[trial, i])
    if size < inf:
        load(work.z, lane, given.z, trial)
        load(work.cap, lane, given.cap, trial)
        load(work.target, lane, given.target, trial)
        load(work.bound, lane, given.bound, trial)
        load(work.pull, lane, start.pull, trial)
        load(work.weight, lane, start.weight, trial)
        load(work.terminal, lane, start.terminal, trial)
        work.trial[0] = with_lane(work.trial[0], lane, trial)
        work.iterations[0] = with_lane(work.iterations[0], lane, 0)


@inlined
def _store_moments(work: Block, lane: int, policies: Policies, trial: int) -> None:
    store(work.inputs, lane, policies.feedforward, trial)
    store(work.means, lane, policies.means, trial)
    store(work.slack, lane, policies.slack, trial)
    store(work.sigma, lane, policies.sigma, trial)
    store(work.terminal_cov, lane, policies.terminal_cov, trial)
    store(work.cost, lane, policies.cost, trial)
    store(work.magnitude, lane, policies.magnitude, trial)
