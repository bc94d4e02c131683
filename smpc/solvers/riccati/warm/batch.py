"""The entry points. They pass a batch of trials through the lanes of one block."""

from math import inf
from typing import Any

from smpc.linalg import Array
from smpc.solvers.riccati.multipliers import Multipliers
from smpc.solvers.riccati.warm.arrays import gather, load, store
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.certificate import (
    check_rows,
    duality_gap,
    meets_terminal,
    near_enough,
)
from smpc.solvers.riccati.warm.evaluate import riccati, steer
from smpc.solvers.riccati.warm.interior import advance
from smpc.solvers.riccati.warm.jit import entry_point, inlined, kernel
from smpc.solvers.riccati.warm.lanes import (
    WIDTH,
    Flags,
    Lanes,
    anywhere,
    in_lane,
    maximum,
    where,
    with_lane,
)
from smpc.solvers.riccati.warm.mean import factor
from smpc.solvers.riccati.warm.memory import opened
from smpc.solvers.riccati.warm.newton import step
from smpc.solvers.riccati.warm.point import admit, begin, reset, weigh
from smpc.solvers.riccati.warm.propagation import follow_mean, follow_spread
from smpc.solvers.riccati.warm.ray import diverging, given_up, refutes
from smpc.standard.program import Answers, Instances, Policies, Status

MAX_ITERATIONS, MAX_INTERIOR_ITERATIONS = 14, 80
# Once certified, the interior-point method goes on for this many iterations or to this barrier.
POLISHING, POLISHED = 3, 1e-14
SOLVED, INFEASIBLE, FAILED = map(float, (Status.SOLVED, Status.INFEASIBLE, Status.FAILED))


@entry_point
def factor_all(layout: Any, scratch: Array) -> None:
    """Complete each trial's model, of which only the dynamics are given."""
    work = opened(layout, scratch)
    for first in range(0, len(work.models), WIDTH):
        lanes = _take_in_order(work, first, len(work.models))
        factor(work)
        for lane in range(lanes):
            for i in range(len(work.model)):
                work.models[first + lane, i] = in_lane(work.model[i], lane)


@entry_point
def propagate_all(layout: Any, scratch: Array, starts: Array, policies: Policies) -> None:
    work = opened(layout, scratch)
    for first in range(0, len(starts), WIDTH):
        lanes = _take_in_order(work, first, len(starts))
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
    interior: bool,
) -> int:
    """Improve each trial's multipliers until they are certified. Returns how many trials failed.

    Those keep their `multipliers`, and `last` has where the search left off. The `interior`-point
    method is slower and surer than Newton's, and takes from them only which rows pull.
    """
    work, trials, waiting, failures = opened(layout, scratch), len(instances.mean), 0, 0
    work.trial[0] = -1
    while True:
        before = waiting
        for lane in range(WIDTH):
            while waiting < trials and in_lane(work.trial[0], lane) < 0:
                _load_trial(work, lane, instances, multipliers, waiting)
                waiting += 1
        busy = work.trial[0] >= 0
        if not anywhere(busy):
            return failures

        if waiting > before:
            _load_models(work, before == 0)
            if interior:
                reset(work, ~busy | (work.iterations[0] == 0))
            else:
                _keep_within_caps(work)
        solved, hopeless, size = _evaluate(work)
        status = where(solved, SOLVED, where(hopeless, INFEASIBLE, FAILED))
        going = busy & ~hopeless & (work.magnitude[0] < inf)
        if interior:
            going = (going & ~given_up(work)) | (busy & (work.polished[0] > 0))
        else:
            going = _by_newton(work, going & ~solved, size, waiting < trials)

        for lane in range(WIDTH):
            trial = int(in_lane(where(solved | ~going, work.trial[0], -1), lane))
            if trial >= 0:
                kept = multipliers if in_lane(status, lane) == SOLVED else last
                store(work.pull, lane, kept.pull, trial)
                store(work.weight, lane, kept.weight, trial)
                store(work.terminal, lane, kept.terminal, trial)
                store(work.gains, lane, answers.policies.gains, trial)
                _store_moments(work, lane, answers.policies, trial)
        if interior:
            going, status = _by_interior_point(work, going, solved, size)

        for lane in range(WIDTH):
            trial = int(in_lane(where(going, -1, work.trial[0]), lane))
            if trial >= 0:
                answers.status[trial] = int(in_lane(status, lane))
                answers.iterations[trial] += int(in_lane(work.iterations[0], lane))
                failures += in_lane(status, lane) == FAILED
        work.trial[0] = where(going, work.trial[0], -1)


@inlined
def _evaluate(work: Block) -> tuple[Flags, Flags, Lanes]:
    """Which lanes are certified, which have a row that can never hold, and their costs' sizes."""
    riccati(work, work.spread_root, False)
    follow_spread(work)
    steer(work)
    follow_mean(work, work.law_gains)
    solved, hopeless, paid = check_rows(work)
    solved = meets_terminal(work, solved)
    if anywhere(solved):
        solved = solved & near_enough(work, duality_gap(work, paid), paid)
    return solved, hopeless, work.magnitude[0] + paid + work.unit_cost[0]


@inlined
def _by_newton(work: Block, going: Flags, size: Lanes, others_wait: bool) -> Flags:
    """A step costs more than an evaluation, so a half-idle block is filled up first."""
    going, lanes = going & (work.iterations[0] < MAX_ITERATIONS), 0.0
    for lane in range(WIDTH):
        lanes += in_lane(where(going, 1, 0), lane)
    return step(work, going, size) if lanes > (WIDTH / 2 if others_wait else 0) else going


@inlined
def _by_interior_point(
    work: Block, going: Flags, solved: Flags, size: Lanes
) -> tuple[Flags, Lanes]:
    """Returns the lanes that go on, and the status of the others."""
    fresh = work.iterations[0] == 0
    work.polished[0] += where(solved | (work.polished[0] > 0), 1, 0)
    certified = work.polished[0] > 0
    exact = certified & (
        fresh | (work.barrier[0] < POLISHED * size) | (work.polished[0] > POLISHING)
    )
    going = going & ~exact & (work.iterations[0] < MAX_INTERIOR_ITERATIONS)
    suspect = going & ~certified & diverging(work, fresh)
    begin(work, going & fresh)
    moved = advance(work, going & ~fresh, size)
    going = moved | (going & fresh)
    admit(work, going)
    weigh(work)
    refuted = suspect & moved
    if anywhere(refuted):
        refuted = refutes(work, refuted)
        weigh(work)
    work.iterations[0] += 1
    return going & ~refuted, where(certified, SOLVED, where(refuted, INFEASIBLE, FAILED))


@inlined
def _take_in_order(work: Block, first: int, trials: int) -> int:
    """Give the lanes the trials from `first` on, with their models. Returns how many there are."""
    for lane in range(WIDTH):
        work.trial[0] = with_lane(work.trial[0], lane, min(first + lane, trials - 1))
    _load_models(work, first == 0)
    return min(WIDTH, trials - first)


@kernel
def _load_models(work: Block, first_time: bool) -> None:
    if len(work.models) > 1:
        start = maximum(work.trial[0], 0) * len(work.model)
        for i in range(len(work.model)):
            work.model[i] = gather(work.models, start + i)
    elif first_time:
        for i in range(len(work.model)):
            work.model[i] = work.models[0, i]


@kernel
def _keep_within_caps(work: Block) -> None:
    """Idle lanes and rows that no input can change get no multipliers."""
    for j in range(len(work.b)):
        cap = where((work.trial[0] >= 0) & (work.fixed[j] == 0), work.cap[j], 0)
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
        work.exchanges[0] = with_lane(work.exchanges[0], lane, 0)


@inlined
def _store_moments(work: Block, lane: int, policies: Policies, trial: int) -> None:
    store(work.inputs, lane, policies.feedforward, trial)
    store(work.means, lane, policies.means, trial)
    store(work.slack, lane, policies.slack, trial)
    store(work.sigma, lane, policies.sigma, trial)
    store(work.terminal_cov, lane, policies.terminal_cov, trial)
    store(work.cost, lane, policies.cost, trial)
    store(work.magnitude, lane, policies.magnitude, trial)
