"""A study's metrics, and what drives its failures, as text and as plain data."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.findings import Driver, Findings, Metric, Quantile, Result
from experiments.simulation.meter import free_names
from experiments.statistics.drivers import VIOLATION, drivers, outcome
from experiments.tables.grid import beyond_rounding, grid, plus_minus

QUANTILES = (0.05, 0.5, 0.95, 0.99)
METRIC_COLUMNS = (
    *("controller", "metric", "mean", "low", "high"),
    *("difference", "difference_low", "difference_high"),
    *(f"p{100 * q:g}{end}" for q in QUANTILES for end in ("", "_low", "_high")),
)


def own_metrics(study: Findings) -> list[str]:
    """Those that the user asked for."""
    free = set(free_names(study.problem))
    return [name for name in study[study.baseline].metrics if name not in free]


def varied(study: Findings) -> list[str]:
    """The parameters whose draws differ."""
    return [name for name, draws in study.parameters.items() if np.ptp(draws)]


def metric_rows(study: Findings) -> Iterator[dict[str, Any]]:
    """One row for each controller and metric."""
    for controller, result in study.results.items():
        for name, metric in result.metrics.items():
            tails = [end for q in QUANTILES for end in metric.quantile(q)]
            cells = controller, name, *metric.estimate, *(metric.difference or [None] * 3), *tails
            yield dict(zip(METRIC_COLUMNS, cells, strict=True))


def metric_summary(metric: Metric) -> dict[str, Any]:
    quantiles = {f"{q:g}": metric.quantile(q) for q in QUANTILES}
    return metric.estimate._asdict() | {"difference": metric.difference, "quantiles": quantiles}


def rankings(study: Findings, result: Result) -> dict[str, list[Driver]]:
    """For the violations and for each of the user's metrics, where they vary at all."""
    outcomes = [VIOLATION, *own_metrics(study)] if varied(study) else []
    found = {of: drivers(study, outcome(study, result, of)) for of in outcomes}
    return {of: ranking for of, ranking in found.items() if ranking}


def between(quantile: Quantile) -> str:
    """Such as "12.3 (12.1 to 12.6)", to the second digit of the interval."""
    value, low, high = quantile
    if math.isnan(value):
        return "none"
    if low == high:
        return f"{value:.4g}"
    spread = min(abs(end - value) or math.inf for end in (low, high))
    digits = 2 + math.floor(math.log10(abs(value) / spread)) if value and spread < math.inf else 3
    shown, least, most = (f"{part:.{min(max(digits, 3), 6)}g}" for part in quantile)
    if math.isinf(low) or math.isinf(high):
        bounded = f"{least} or more" if math.isfinite(low) else f"{most} or less"
        return f"{shown} ({'too few trials' if math.isinf(low) and math.isinf(high) else bounded})"
    return f"{shown} ({least} to {most})"


def share(driver: Driver) -> str:
    return "{:.2g}% ({:.2g} to {:.3g})".format(*(100 * part for part in driver[1:]))


def less(metric: Metric) -> str:
    if metric.difference is None:
        return ""
    return plus_minus(beyond_rounding(metric.difference, metric.estimate), "+")


def metrics_table(study: Findings) -> str:
    rows = []
    for name in own_metrics(study):
        for controller, result in study.results.items():
            metric = result.metrics[name]
            tail = between(metric.quantile(0.99))
            rows.append([name, controller, plus_minus(metric.estimate), less(metric), tail])
    header = ["metric", "controller", "mean", f"less {study.baseline}", "99th percentile"]
    return grid("Metrics on the same noise", header, rows) if rows else ""


def drivers_table(study: Findings) -> str:
    rows = []
    for name, result in study.results.items():
        for of, ranking in rankings(study, result).items():
            shown = [f"{driver.name} {share(driver)}" for driver in ranking if driver.matters]
            rows.append([name, of, ", ".join(shown) or "no parameter is shown to matter"])
    title = "What drives the outcomes: the share of their variance that a parameter explains"
    return grid(title, ["controller", "outcome", "parameters"], rows) if rows else ""


def metric_notes(study: Findings) -> list[str]:
    """Trials that ran to their end, and yet have no value."""
    counts = {
        (name, controller): np.count_nonzero(~np.isfinite(result.metrics[name].values))
        - result.diverged
        for name in own_metrics(study)
        for controller, result in study.results.items()
    }
    return [
        f"The metric `{name}` is not finite in {count:,} trials of `{controller}`. "
        "Its mean is that of the others."
        for (name, controller), count in counts.items()
        if count
    ]
