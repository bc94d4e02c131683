"""Turn what a caller named, or left out, into the things to draw."""

from collections import Counter
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from experiments.findings import Findings, Result
from smpc import InputError, Problem
from smpc.checks import choice
from smpc.linalg import Indices

Pair = Sequence[int | str]


def result(study: Findings, controller: str | None) -> Result:
    """The result of `controller`. By default that of `shrinking`, or else the study's last."""
    if controller is None:
        controller = "shrinking" if "shrinking" in study.results else list(study.results)[-1]
    return study[choice("controller", controller, tuple(study.results))]


def entry(field: str, value: int | str, names: Sequence[str]) -> int:
    """The index of a state or an input, given by its name or its index."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        if not 0 <= int(value) < len(names):
            raise InputError(field, f"must be an index from 0 to {len(names) - 1}, got {value}")
        return int(value)
    return names.index(choice(field, value, names))


def states(problem: Problem, pair: Pair | None) -> list[int]:
    """The one or two states to draw. By default the plane with the most half-spaces."""
    if pair is None:
        return planes(problem)[0]
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) not in (1, 2):
        raise InputError("states", f"must be a list of one or two states, got {pair!r}")
    chosen = [entry("states", state, problem.model.state_names) for state in pair]
    if len(set(chosen)) < len(chosen):
        raise InputError("states", "names one state twice")
    return chosen


def planes(problem: Problem) -> list[list[int]]:
    """Pairs of states that between them hold every half-space on one or two states."""
    n, rows = problem.model.n_states, problem.halfspaces
    if n == 1:
        return [[0]]
    left = Counter(frozenset(np.flatnonzero(a).tolist()) for a in rows.a[~rows.on_input, :n])
    left = Counter({support: count for support, count in left.items() if len(support) <= 2})
    found = []
    while left:
        used = sorted(frozenset({0, 1}).union(*left))
        pairs = [{i, j} for i in used for j in used if i < j]
        held = [sum(count for support, count in left.items() if support <= p) for p in pairs]
        best = pairs[int(np.argmax(held))]
        found.append(sorted(best))
        left = Counter({support: count for support, count in left.items() if not support <= best})
    return found or [[0, 1]]


def halfspaces(problem: Problem, constraint: str | None) -> Indices:
    """The half-spaces of the constraint with this name, or all of them."""
    if constraint is None:
        return np.arange(len(problem.halfspaces))
    if not problem.constraints:
        raise InputError("constraint", "the problem has no constraints")
    name = choice("constraint", constraint, [each.name for each in problem.constraints])
    return np.flatnonzero(problem.halfspaces.name == name)
