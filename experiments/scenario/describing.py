"""Write a problem that was built in Python as a scenario document."""

from typing import Any

import numpy as np

from experiments.scenario.building import PROBLEM_KEYS
from experiments.scenario.keys import FORMAT, KEYS
from experiments.scenario.schema import Document
from smpc import Problem


def problem_document(problem: Problem) -> Document:
    """The keys of a scenario file that gives exactly `problem`, ready for `json.dump`."""
    model = problem.model
    document: Document = {"format": FORMAT, "name": problem.name, "horizon": problem.horizon}
    document["plant"] = {key: _once(getattr(model, key)) for key in ("A", "B", "c", "D")} | {
        "state_names": list(model.state_names),
        "input_names": list(model.input_names),
    }
    if model.C is not None and model.V is not None:
        document["sensor"] = {"C": _once(model.C), "V": _once(model.V)}
    for argument, (table, key) in PROBLEM_KEYS.items():
        if (value := getattr(problem, argument)) is not None:
            per_step = argument in ("Q", "R", "reference")
            document.setdefault(table, {})[key] = _once(value) if per_step else value.tolist()
    document["constraints"] = [
        {
            key: np.asarray(value).tolist()
            for key in KEYS["constraints"]
            if (value := getattr(constraint, key, None)) is not None
        }
        for constraint in problem.constraints
    ]
    return document


def _once(steps: np.ndarray) -> Any:
    """The one value of all steps, or else the list of them."""
    return (steps[0] if (steps == steps[0]).all() else steps).tolist()
