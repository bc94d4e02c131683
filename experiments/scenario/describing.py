"""Write a problem that was built in Python as a scenario document."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from experiments.scenario.building import PROBLEM_KEYS
from experiments.scenario.coded import with_own_model
from experiments.scenario.keys import FORMAT, KEYS
from experiments.scenario.schema import Document
from smpc import NonlinearModel, Problem
from smpc.models.nonlinear import code_of
from smpc.models.uncertain import as_stated
from smpc.problem.statement import PER_STEP


def problem_document(problem: Problem) -> Document:
    """The keys of a scenario file that gives exactly `problem`, ready for `json.dump`."""
    # Continuous slopes cannot stand beside sampled matrices, so that model counts as code.
    sampled = any(entry.rates is not None for entry in problem.model.parameters.values())
    model = problem.model if sampled else as_stated(problem.model)
    document: Document = {"format": FORMAT, "name": problem.name, "horizon": problem.horizon}
    names = {"state_names": list(model.state_names), "input_names": list(model.input_names)}
    if isinstance(model, NonlinearModel):
        document = with_own_model(
            document | {"plant": names | {"guess": _once(model.guess)}}, model
        )
        if model.state_guess is not None:
            columns = zip(model.state_names, model.state_guess.T, strict=True)
            guessed = {name: _once(path) for name, path in columns if np.isfinite(path).all()}
            document["plant"]["state_guess"] = guessed
    else:
        document["plant"] = {
            key: _once(getattr(model, key)) for key in ("A", "B", "c", "D")
        } | names
        document["plant"] |= {"continuous": False} if model.dt else {}
    document["plant"] |= {
        key: np.asarray(value).tolist() for key in ("delay", "dt") if (value := getattr(model, key))
    }
    document["plant"] |= {"angles": list(model.angles)} if model.angles else {}
    if model.C is not None and model.V is not None:
        document["sensor"] = {"C": _once(model.C), "V": _once(model.V)}
        if isinstance(model, NonlinearModel) and code_of(model)[2]:
            del document["sensor"]["C"]
    for name, entry in model.parameters.items():
        stated = document.setdefault("parameters", {})[name] = _table(entry.law, ())
        if entry.slopes is not None and not sampled:
            A, B, c = np.split(entry.slopes, [model.n_states, -1], axis=2)
            stated |= {"A": _once(A), "B": _once(B), "c": _once(c[..., 0])}
    if model.outputs:
        document["outputs"] = _table(model.outputs._asdict(), ("C", "D"))
    if model.disturbance:
        document["disturbance"] = _table(model.disturbance._asdict(), ("E", "mean"))
    for argument, (table, key) in PROBLEM_KEYS.items():
        if (value := getattr(problem, argument)) is not None and value is not False:
            document.setdefault(table, {})[key] = _written(argument, value, model.state_names)
    document["constraints"] = [
        _table({key: getattr(constraint, key) for key in KEYS["constraints"]}, ())
        for constraint in problem.constraints
    ]
    if problem.obstacles:
        document["route_solves"] = problem.route_solves
        document["obstacles"] = [
            _table({key: getattr(obstacle, key) for key in KEYS["obstacles"]}, ())
            | {"between_steps": obstacle.between_steps}
            for obstacle in problem.obstacles
        ]
    return document


def _written(argument: str, value: Any, states: tuple[str, ...]) -> Any:
    if argument == "spread":
        return _table(value, ("Q", "R"))
    if argument == "fuel_of":
        return list(map(list, value))
    if argument == "terminal_mean" and np.isnan(value).any():
        return {name: float(x) for name, x in zip(states, value, strict=True) if not np.isnan(x)}
    return _once(value) if argument in PER_STEP else np.asarray(value).tolist()


def _table(values: Mapping[str, Any], per_step: tuple[str, ...]) -> Document:
    """The `values` that are set, in JSON's types."""
    return {
        key: _once(value) if key in per_step else np.asarray(value).tolist()
        for key, value in values.items()
        if value is not None and value is not False
    }


def _once(steps: np.ndarray) -> Any:
    """The one value of all steps, or else the list of them."""
    return (steps[0] if (steps == steps[0]).all() else steps).tolist()
