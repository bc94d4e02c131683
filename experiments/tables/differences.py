"""How much a controller's cost, joint rates and metrics differ between two stored studies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.findings import Estimate, Findings, Metric
from experiments.simulation.chunk import in_blocks
from experiments.simulation.importance import DEFENSIVE
from experiments.statistics.intervals import Counter, Moments
from experiments.statistics.tally import joint_events
from experiments.storage.chunks import ChunkStore
from experiments.storage.manifest import read_manifest
from smpc.linalg import Array, Mask

_BLOCK = 1000


class Difference(NamedTuple):
    """One controller's figures less those of the controller `against`, in the first study."""

    against: str
    cost: Estimate
    joint: Estimate
    joint_input: Estimate
    metrics: dict[str, Estimate]  # those that both studies have


def difference(first: Findings, other: Findings, name: str, relation: str) -> Difference:
    """Controller `name` of `other`, less the same of `first` or else its baseline."""
    against = name if name in first.results else first.baseline
    own, theirs = other[name].metrics, first[against].metrics
    shared = {key: (own[key], theirs[key]) for key in own if key in theirs}
    if relation == "paired":
        cost, joint, joint_input = _paired(first, against, other, name)
        metrics = {key: _paired_metric(first, *pair) for key, pair in shared.items()}
        return Difference(against, cost, joint, joint_input, metrics)
    # A correlation of -1 gives the widest interval that any dependence could need.
    correlation = 0 if relation == "independent" else -1
    figures = [(r.cost, r.joint[1:4], r.joint_input[1:4]) for r in (other[name], first[against])]
    pairs = zip(*figures, strict=True)
    cost, joint, joint_input = (_less(Estimate(*a), Estimate(*b), correlation) for a, b in pairs)
    metrics = {key: _less(a.estimate, b.estimate, correlation) for key, (a, b) in shared.items()}
    return Difference(against, cost, joint, joint_input, metrics)


@np.errstate(invalid="ignore")
def _paired_metric(first: Findings, own: Metric, theirs: Metric) -> Estimate:
    values, base, moments = own.values, theirs.values, Moments(1)
    count = min(len(values), len(base))
    weights = np.ones(count) if first.weights is None else first.weights[:count]
    moments.add((values[:count] - base[:count])[:, None], weights)
    return moments.estimate(1 - first.confidence)


def _less(a: Estimate, b: Estimate, correlation: float) -> Estimate:
    """a − b, with the interval that the variances recovered from theirs give."""

    def reach(x: float, y: float) -> float:
        return float(np.sqrt(x * x + y * y - 2 * correlation * x * y))

    mean = a.mean - b.mean
    below, above = reach(a.mean - a.low, b.high - b.mean), reach(a.high - a.mean, b.mean - b.low)
    return Estimate(mean, mean - below, mean + above)


def _paired(first: Findings, against: str, other: Findings, name: str) -> Iterator[Estimate]:
    """Only trials in which one violates and the other does not tell the rates apart."""
    count, alpha = min(first.trials, other.trials), 1 - first.confidence
    cost, discordant = Moments(1), Counter(4)
    blocks = zip(_blocks(other, name, count), _blocks(first, against, count), strict=True)
    for (weights, costs, violated), (_, base_costs, base_violated) in blocks:
        cost.add((costs - base_costs)[:, None], weights)
        discordant.add(np.hstack([violated & ~base_violated, base_violated & ~violated]), weights)
    yield cost.estimate(alpha)
    heaviest = None if first.effective_trials is None else 1 / DEFENSIVE
    rates = discordant.rates(np.ones(4), np.ones(4), np.full(4, alpha), heaviest)
    for i in range(2):
        gained, lost = Estimate(*rates[i][1:4]), Estimate(*rates[i + 2][1:4])
        # That of two cells of a multinomial count.
        both, neither = gained.mean * lost.mean, (1 - gained.mean) * (1 - lost.mean)
        yield _less(gained, lost, -np.sqrt(both / neither) if both < neither else -1)


def _blocks(study: Findings, name: str, count: int) -> Iterator[tuple[Array, Array, Mask]]:
    assert study.folder is not None
    rows = study.problem.halfspaces
    store = ChunkStore(read_manifest(study.folder)[0], study.folder)
    for block in in_blocks(store.first(count), _BLOCK):
        record = block.records[list(study.results).index(name)]
        joint = joint_events(rows, record.violations(len(rows)), record.diverged_at >= 0)
        yield block.weights, record.cost, joint
