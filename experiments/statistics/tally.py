"""Stream one controller's trials into its statistics."""

import numpy as np

from experiments.findings import Rates
from experiments.simulation.chunk import Record
from experiments.simulation.importance import DEFENSIVE
from experiments.statistics.intervals import FEW_VIOLATIONS, Counter, Moments, trials_for
from smpc import Problem
from smpc.feedback.counts import COUNTS
from smpc.linalg import Array, Mask
from smpc.problem.halfspaces import HalfSpaces


def joint_events(rows: HalfSpaces, violated: Mask, diverged: Mask) -> Mask:
    """Whether each trial violates any state constraint, and any input constraint, `(trials, 2)`."""
    on_state = violated[:, ~rows.on_input].any(axis=1) | diverged
    return np.column_stack([on_state, violated[:, rows.on_input].any(axis=1)])


class Tally:
    """Running sums, whose size does not grow with the trials.

    The events are the half-spaces, then any state constraint, then any input constraint.
    """

    def __init__(self, problem: Problem, confidence: float, *, weighted: bool) -> None:
        rows = self._rows = problem.halfspaces
        self._weighted = weighted
        self._bounds = np.append(rows.bound, [rows.boole_bound("state"), rows.boole_bound("input")])
        self._risks = np.append(rows.risk, [rows.joint_risk("state"), rows.joint_risk("input")])
        # Bonferroni's correction makes the half-spaces' intervals hold all together.
        self._alpha = (1 - confidence) / np.append(np.full(len(rows), len(rows)), [1, 1])
        self._events = Counter(len(rows) + 2)
        self._solves = np.zeros(len(COUNTS), np.int64)
        self.cost, self.difference = Moments(1), Moments(1)
        self.terminal = Moments(problem.model.n_states)
        self.diverged = 0
        self.seconds = 0.0
        self.states: list[Array] = []
        self.inputs: list[Array] = []
        self.estimates: list[Array] = []
        self.disturbances: list[Array] = []
        self._limited = Moments(2)

    def add(self, record: Record, baseline: Record, weights: Array) -> None:
        violated, diverged = record.violations(len(self._rows)), record.diverged_at >= 0
        self._events.add(
            np.hstack([violated, joint_events(self._rows, violated, diverged)]), weights
        )
        self.cost.add(record.cost[:, None], weights)
        self.difference.add((record.cost - baseline.cost)[:, None], weights)
        self.terminal.add(record.terminal_state, weights)
        self._solves += record.solves.sum(axis=0)
        self.diverged += int(diverged.sum())
        self.seconds += float(record.seconds.sum())
        if len(record.states) or not self.states:
            self.states.append(record.states)
            self.inputs.append(record.inputs)
            self.estimates.append(record.estimates)
            self.disturbances.append(record.disturbances)
        if len(record.limited):
            self._limited.add(
                np.column_stack([record.limited > 0, record.limited]).astype(float), weights
            )

    def limited(self) -> tuple[float, float] | None:
        """The share of runs in which a hard limit acted, and its mean number of steps a run."""
        runs, steps = self._limited.mean.clip(0).tolist()
        return (runs, steps) if self._limited.effective else None

    def rates(self) -> Rates:
        """Of all the events."""
        max_weight = 1 / DEFENSIVE if self._weighted else None
        return self._events.rates(self._risks, self._bounds, self._alpha, max_weight)

    def trials_needed(self) -> int | None:
        """How many trials would do, if a `consistent` verdict only means that there are too few."""
        undecided = np.flatnonzero(self.rates().verdict == "consistent")
        if self._weighted or not len(undecided):
            return None
        hardest = undecided[np.argmin(self._risks[undecided])]
        needed = trials_for(self._risks[hardest], self._alpha[hardest])
        return needed if needed > self._events.trials else None

    def degenerate(self) -> list[str]:
        """The events that matter and were often seen, but whose rates rest on a few weights."""
        rates, rows = self.rates(), self._rows
        often = rates.violations >= 3 * FEW_VIOLATIONS
        few = self._events.effective() < FEW_VIOLATIONS
        joint = ("any state constraint", "any input constraint")
        return [
            rows.label(j) if j < len(rows) else joint[j - len(rows)]
            for j in np.flatnonzero(often & few & (rates.rate > rates.risk / 10)).tolist()
        ]

    def solves(self) -> dict[str, int]:
        counts = dict(zip(COUNTS, self._solves.tolist(), strict=True))
        kept = sum(count for cause, count in counts.items() if cause.startswith("kept_"))
        return {"total": counts["adopted"] + kept, "kept": kept, **counts}
