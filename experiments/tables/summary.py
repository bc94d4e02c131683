"""A study as plain data: the content of summary.json and of rates.csv."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.findings import Findings, Rate, Result
from experiments.tables.limits import gave_way
from experiments.tables.metrics import metric_summary, rankings
from experiments.tables.signals import describe_row

RATE_COLUMNS = (
    *("controller", "name", "on", "row", "step", "trials", *Rate._fields, "exact"),
    *("says", "firmness", "risk", "gave_way"),
)


def summarise(study: Findings) -> dict[str, Any]:
    """Everything but the per-trial results, ready for strict JSON."""
    return plain(
        {
            "scenario": study.problem.name,
            "trials": study.trials,
            "seed": study.seed,
            "confidence": study.confidence,
            "solver": study.solver,
            "window": study.window,
            "baseline": study.baseline,
            "effective_trials": study.effective_trials,
            "mismatch": study.mismatch,
            "noise_law": study.noise_law,
            "warnings": study.warnings,
            "infeasible": dict(study.infeasible),
            "parameters": {name: _draws(study, draws) for name, draws in study.parameters.items()},
        }
    ) | {"controllers": {name: _controller(study, r) for name, r in study.results.items()}}


def rate_rows(study: Findings) -> Iterator[dict[str, Any]]:
    """One row for each controller and half-space."""
    for name, result in study.results.items():
        for row in _constraints(study, result):
            yield {"controller": name, "trials": result.trials, **row}


def _controller(study: Findings, result: Result) -> dict[str, Any]:
    exact = result.exact
    figures = {
        "trials": result.trials,
        "verdict": result.verdict,
        "cost_mean": result.cost.mean,
        "cost_low": result.cost.low,
        "cost_high": result.cost.high,
        "cost_difference": result.cost_difference,
        "seconds": result.seconds,
        "diverged": result.diverged,
        "trials_needed": result.trials_needed,
        "caveats": result.caveats,
        "joint": {
            **result.joint._asdict(),
            "risk": result.joint.risk,
            "exact": exact and exact.joint,
            "exact_error": exact and exact.joint_error,
        },
        "joint_input": {
            **result.joint_input._asdict(),
            "risk": result.joint_input.risk,
            "exact": exact and exact.joint_input,
            "exact_error": exact and exact.joint_input_error,
        },
        "terminal": result.terminal,
        "second_moment": result.second_moment,
        "limited": result.limited,
        "penalty": result.plan and result.plan.penalty,
        "solves": result.solves,
        "constraints": None,
        "pooled": {
            name: {**rate._asdict(), "risk": rate.risk} for name, rate in result.pooled.items()
        },
        "metrics": {name: metric_summary(metric) for name, metric in result.metrics.items()},
        "drivers": rankings(study, result),
    }
    # A long run has too many rows to hold twice.
    return plain(figures) | {"constraints": list(map(plain, _constraints(study, result)))}


def _draws(study: Findings, draws: np.ndarray) -> dict[str, Any]:
    mean = np.average(draws, weights=study.weights)
    std = np.sqrt(np.average((draws - mean) ** 2, weights=study.weights))
    return {"mean": mean, "std": std, "min": draws.min(), "max": draws.max()}


def _constraints(study: Findings, result: Result) -> Iterator[dict[str, Any]]:
    rows, missed = study.problem.halfspaces, gave_way(study.problem, result.plan)
    for j in range(len(rows)):
        yield {
            **describe_row(rows, j),
            **result.constraints[j]._asdict(),
            "exact": float(result.exact.constraints[j]) if result.exact else None,
            "risk": float(result.constraints.risk[j]),
            "gave_way": bool(missed[j]),
        }


def plain(value: Any) -> Any:
    """`value` in JSON's types, with None for each number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
