"""Rates pooled over a constraint's steps, for runs that are too long to judge step by step."""

import numpy as np

from experiments.findings import Metric, Rate, Rates
from experiments.statistics.intervals import Moments, gamma_interval, judge
from smpc import Problem
from smpc.linalg import Array
from smpc.problem.statement import entries_of

# From this many steps on, a study has them.
LONG = 50


def pooled_rates(
    problem: Problem, metrics: dict[str, Metric], weights: Array | None, alpha: float
) -> dict[str, Rate]:
    """By constraint, the share of its steps that were violated, against its mean risk of a step.

    A run's steps depend on each other and its trials do not. So each trial counts as one event,
    whose weight is its share of violated steps. A diverged trial violates at them all. The
    intervals hold for all the constraints together.
    """
    rows, found, entries = problem.halfspaces, {}, entries_of(problem)
    for entry in entries if metrics and problem.horizon >= LONG else ():
        own, shares = rows.name == entry.name, metrics[f"{entry.name}.share"].values
        shares = np.nan_to_num(shares, nan=1) * (1 if weights is None else weights)
        # The upper end allows for one more trial, as bad as the worst so far.
        total, squares, worst = np.array([[shares.sum()], [shares @ shares], [shares.max() or 1]])
        low, high = gamma_interval(
            total, squares, worst, len(shares), np.array([alpha / len(entries)])
        )
        if (
            len(shares) > 1 and shares.all()
        ):  # Then violating is no rare event, and Student will do.
            moments = Moments(1)
            moments.add(shares[:, None], np.ones(len(shares)))
            low, high = np.clip(moments.estimate(alpha / len(entries))[1:], 0, 1)[:, None]
        steps = len(np.unique(rows.step[own]))
        risk, bound = (
            np.array([part[own].sum() / steps]).clip(0, 1) for part in (rows.risk, rows.bound)
        )
        count, rate = np.array([np.count_nonzero(shares)]), total / len(shares)
        found[entry.name] = Rates(count, rate, low, high, bound, judge(low, high, risk), risk)[0]
    return found
