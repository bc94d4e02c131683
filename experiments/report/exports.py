"""A study's kept trajectories as files for other programs."""

import numpy as np

from experiments.findings import Findings
from experiments.storage.archives import mat_bytes
from experiments.storage.files import csv_bytes
from experiments.tables.frames import kept_weights, trajectory_columns
from experiments.tables.signals import kept_signals

FORMATS = ("csv", "mat")


def trajectories(study: Findings, kind: str) -> bytes:
    """The content of a file in one of `FORMATS`."""
    if kind == "csv":
        columns = trajectory_columns(study)
        return csv_bytes(list(columns), zip(*(c.tolist() for c in columns.values()), strict=True))
    problem, results = study.problem, list(study.results.values())
    kept, steps = [kept_signals(problem, r) for r in results], np.arange(problem.horizon + 1.0)
    return mat_bytes(
        {
            "scenario": problem.name,
            **{f"{kind}_names": names for kind, (names, _) in kept[0].items()},
            "steps": steps,
            "times": steps * problem.model.dt if problem.model.dt else None,
            "weights": kept_weights(study, results[0]),
            "controllers": [
                {"name": result.name} | {f"{kind}s": paths for kind, (_, paths) in own.items()}
                for result, own in zip(results, kept, strict=True)
            ],
        }
    )
