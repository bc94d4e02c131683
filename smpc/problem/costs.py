"""The cost of a problem, as quadratic terms on its signals, prices and fuel."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smpc.arguments import checks, named
from smpc.errors import InputError
from smpc.linalg import Array, transpose, unit_diagonal
from smpc.models.linear import Model
from smpc.problem.fuel import Fuel, checked_fuel, members_of


class Term(NamedTuple):
    """(s − reference)ᵀ weight (s − reference) on one kind of signal, at each step from 0.

    The optimiser weighs the covariance of s by `spread`.
    """

    kind: str
    weight: Array
    spread: Array
    reference: Array


def checked_costs(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """`Problem`'s arguments for the cost as arrays, one per step. Optional ones may stay None."""
    N, n, m = model.B.shape
    outputs = model.outputs.names if model.outputs else ()
    for key in ("Q_output", "output_reference"):
        if given[key] is not None and not outputs:
            raise InputError(key, "needs outputs; give the model `outputs` with a matrix C")
    if given["output_reference"] is not None and given["Q_output"] is None:
        raise InputError("output_reference", "has no effect without a weight; give Q_output")

    if checks.flag("per_time", given["per_time"]) and not model.dt:
        raise InputError("per_time", "needs the length of a step; give the model a dt")

    def weight(field: str, value: Any) -> Array:
        key = field.removeprefix("spread.")
        if key == "QN":
            return checks.symmetric(field, value, n)[0]
        size = n if key == "Q" else len(outputs) if key == "Q_output" else m
        return checks.symmetric(field, value, size, N)

    checked: dict[str, Any] = dict.fromkeys(given)
    for key in ("Q", "R", "QN", "R_rate", "Q_output"):
        if given[key] is not None:
            checked[key] = weight(key, given[key])
    for key in ("input_reference", "input_price", "output_reference"):
        if given[key] is not None:
            names = outputs if key == "output_reference" else model.input_names
            checked[key] = named.series(key, given[key], names, N)
    if given["state_price"] is not None:
        checked["state_price"] = named.series(
            "state_price", given["state_price"], model.state_names, N + 1
        )
    checked["fuel"], checked["fuel_of"] = checked_fuel(model, given["fuel"], given["fuel_of"])
    checked["per_time"] = bool(given["per_time"])
    reference = {} if given["reference"] is None else given["reference"]
    reference = named.table("reference", reference, model.state_names)
    checked["reference"] = checks.vectors("reference", reference, n, N + 1)
    if given["spread"] is not None:
        parts = named.parts("spread", given["spread"], ("Q", "R", "QN"))
        checked["spread"] = {key: weight(f"spread.{key}", value) for key, value in parts.items()}

    terms, fuel = cost_terms(model, checked), cost_fuel(model, checked)
    priced = checked["input_price"] is not None or checked["state_price"] is not None
    _require_definite("R", input_weight(model, terms, fuel), model, priced)
    if "R" in (checked["spread"] or ()):
        others = input_weight(model, [term._replace(weight=term.spread) for term in terms], fuel)
        _require_definite("spread.R", others, model, False)
    return checked


def step_factor(model: Model, cost: Mapping[str, Any]) -> float:
    """What makes the weights and prices of a checked `cost` those of one step."""
    return model.dt if cost["per_time"] and model.dt else 1.0


def cost_fuel(model: Model, cost: Mapping[str, Any]) -> Fuel | None:
    if cost["fuel"] is None or not cost["fuel"].any():
        return None
    return Fuel(
        step_factor(model, cost) * cost["fuel"], members_of(cost["fuel_of"], model.input_names)
    )


def cost_terms(model: Model, cost: Mapping[str, Any]) -> list[Term]:
    """The terms of a checked `cost`."""

    def term(kind: str, weight: Array, spread: Array, reference: Array | None) -> Term:
        reference = np.zeros(weight.shape[:2]) if reference is None else reference
        if cost["per_time"]:
            factors = np.where(np.arange(len(weight)) < model.horizon, step_factor(model, cost), 1)
            weight, spread = (factors[:, None, None] * each for each in (weight, spread))
        return Term(kind, weight, spread, reference)

    spread = {**cost, **(cost["spread"] or {})}
    Q, spread_Q = (np.concatenate([of["Q"], of["QN"][None]]) for of in (cost, spread))
    terms = [
        term("state", Q, spread_Q, cost["reference"]),
        term("input", cost["R"], spread["R"], cost["input_reference"]),
    ]
    if cost["R_rate"] is not None:
        terms.append(term("input_rate", cost["R_rate"], cost["R_rate"], None))
    if cost["Q_output"] is not None:
        terms.append(term("output", cost["Q_output"], cost["Q_output"], cost["output_reference"]))
    return terms


def input_weight(model: Model, terms: Sequence[Term], fuel: Fuel | None) -> Array:
    """All that weighs u_k at step k, `(N, m, m)`. Fuel counts as it does where it costs one."""
    weight = sum(term.weight for term in terms if term.kind in ("input", "input_rate"))
    if fuel:
        weight = weight + fuel.weight(1 / fuel.price.clip(1e-100))
    D = model.outputs.D if model.outputs else None
    D = None if D is None else D * (model.delays == 0)
    through = (transpose(D) @ t.weight @ D for t in terms if t.kind == "output" and D is not None)
    return np.asarray(sum(through, weight))


def _require_definite(field: str, weight: Array, model: Model, priced: bool) -> None:
    values, vectors = np.linalg.eigh(unit_diagonal(weight)[0])
    if not (free := ~(values[:, 0] > 1e-13)).any():
        return
    k = int(np.argmax(free))
    names = np.array(model.input_names)[np.abs(vectors[k, :, 0]) > 1e-6]
    what = f"`{names[0]}`" if len(names) == 1 else f"a mix of {', '.join(names)}"
    cause = f"is not positive definite{'' if free.all() else f' at step {k}'}, so {what} is free"
    reason = "a price alone does not settle an input, so give it" if priced else "give it"
    raise InputError(field, f"{cause}; {reason} a small weight in R or R_rate")
