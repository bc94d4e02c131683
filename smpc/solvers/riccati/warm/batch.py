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
from smpc.solvers.riccati.warm.jit import entry_point, inlined, kernel
from smpc.solvers.riccati.warm.lanes import (
    WIDTH,
    anywhere,
    in_lane,
    maximum,
    where,
    with_lane,
)
from smpc.solvers.riccati.warm.mean import factor
from smpc.solvers.riccati.warm.memory import opened
from smpc.solvers.riccati.warm.newton import step
from smpc.solvers.riccati.warm.propagation import follow_mean, follow_spread
from smpc.standard.program import Answers, Instances, Policies, Status

MAX_ITERATIONS = 14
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
) -> int:
    """Improve each trial's multipliers until they are certified. Returns how many trials failed.

    Those keep their `multipliers`, and `last` has where the search left off.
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
            _keep_within_caps(work)
        riccati(work, work.spread_root)
        follow_spread(work)
        steer(work)
        follow_mean(work, work.law_gains)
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
            going = step(work, going, work.magnitude[0] + paid + work.unit_cost[0])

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


@inlined
def _store_moments(work: Block, lane: int, policies: Policies, trial: int) -> None:
    store(work.inputs, lane, policies.feedforward, trial)
    store(work.means, lane, policies.means, trial)
    store(work.slack, lane, policies.slack, trial)
    store(work.sigma, lane, policies.sigma, trial)
    store(work.terminal_cov, lane, policies.terminal_cov, trial)
    store(work.cost, lane, policies.cost, trial)
    store(work.magnitude, lane, policies.magnitude, trial)
