"""A study's kept trajectories as files for other programs."""

import numpy as np

from experiments.findings import Findings
from experiments.storage.archives import mat_bytes
from experiments.storage.files import csv_bytes
from experiments.tables.frames import kept_weights, trajectory_columns

FORMATS = ("csv", "mat")


def trajectories(study: Findings, kind: str) -> bytes:
    """The content of a file in one of `FORMATS`."""
    if kind == "csv":
        columns = trajectory_columns(study)
        return csv_bytes(list(columns), zip(*(c.tolist() for c in columns.values()), strict=True))
    model = study.problem.model
    return mat_bytes(
        {
            "scenario": study.problem.name,
            "state_names": model.state_names,
            "input_names": model.input_names,
            "steps": np.arange(model.horizon + 1.0),
            "weights": kept_weights(study, next(iter(study.results.values()))),
            "controllers": [
                {"name": name, "states": result.states, "inputs": result.inputs}
                for name, result in study.results.items()
            ],
        }
    )
