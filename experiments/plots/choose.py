"""Turn what a caller named, or left out, into the things to draw."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from numbers import Integral

import numpy as np

from experiments.findings import Findings, Result
from experiments.tables.signals import Signal, signal_of, signals, target
from smpc import InputError, Problem
from smpc.arguments.checks import choice
from smpc.linalg import Indices
from smpc.problem.halfspaces import HalfSpaces
from smpc.problem.statement import entries_of, terms_of

_FEW = 3

Pair = Sequence[int | str]
Scene = Signal | list[int]
"""What one plot shows: a signal against time, or the plane of two states."""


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
    """The one or two states to draw. By default the plane of the obstacles, or of most rows.

    Where no row spans a plane, a vehicle's path says more than its limit on mass or speed.
    """
    if pair is None:
        return (
            _obstructed(problem) or (not spanned(problem) and path(problem)) or planes(problem)
        )[0]
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) not in (1, 2):
        raise InputError("states", f"must be a list of one or two states, got {pair!r}")
    chosen = [entry("states", state, problem.model.state_names) for state in pair]
    if len(set(chosen)) < len(chosen):
        raise InputError("states", "names one state twice")
    return chosen


def final_states(problem: Problem, pair: Pair | None) -> list[int]:
    """As `states`, but by default among those that have a target."""
    chosen, aimed = states(problem, pair), target(problem).states
    return aimed[:2] if pair is None and aimed and not set(chosen) <= set(aimed) else chosen


def planes(problem: Problem) -> list[list[int]]:
    """Pairs of states that between them hold every half-space on one or two states."""
    n, rows = problem.model.n_states, problem.halfspaces
    if n == 1:
        return [[0]]
    left = Counter(s for s in _supports(rows) if len(s) <= 2 and max(s) < n)
    found = []
    while left:
        used = sorted(frozenset({0, 1}).union(*left))
        pairs = [{i, j} for i in used for j in used if i < j]
        held = [sum(count for support, count in left.items() if support <= p) for p in pairs]
        best = pairs[int(np.argmax(held))]
        found.append(sorted(best))
        left = Counter({support: count for support, count in left.items() if not support <= best})
    return found or [[0, 1]]


def signal(problem: Problem, name: str | None) -> Signal:
    """The signal of this name. By default the first that has a limit, or else a state."""
    if name is None:
        return (limited(problem) or signals(problem))[0]
    # Of two with one name, such as a state and the output that measures it, a limit decides.
    named = limited(problem) + signals(problem)
    choice("signal", name, tuple(dict.fromkeys(s.name for s in named)))
    return next(s for s in named if s.name == name)


def scene(problem: Problem, chosen: list[int]) -> Scene:
    return chosen if len(chosen) == 2 else signal_of(problem, "state", chosen[0])


def kind(scene: Scene) -> str:
    return scene.kind if isinstance(scene, Signal) else "state"


def limited(problem: Problem) -> list[Signal]:
    """The signals that have a limit of their own, those that count as states first."""
    alone = {min(support) for support in _supports(problem.halfspaces) if len(support) == 1}
    return sorted((s for s in signals(problem) if s.column in alone), key=lambda s: s.on_input)


def spanned(problem: Problem) -> list[list[int]]:
    """The planes of obstacles, then those of rows on both states and of regions that move."""
    n, rows = problem.model.n_states, problem.halfspaces
    found = Counter(s for s in _supports(rows) if len(s) == 2)
    for entry in problem.constraints:
        own = rows[rows.name == entry.name]
        both = frozenset().union(*_supports(own))
        sides = [own.b[own.row == row] for row in np.unique(own.row)]
        if len(both) == 2 and all(np.ptp(side) for side in sides):
            found[both] += len(own)
    first, pairs = _obstructed(problem), (sorted(pair) for pair, _ in found.most_common())
    return first + [pair for pair in pairs if max(pair) < n and pair not in first]


def _obstructed(problem: Problem) -> list[list[int]]:
    """The planes in which obstacles show, those with the most first."""
    states = (sorted(shape.of.tolist()) for shape in problem.halfspaces.shapes)
    found = Counter(pair for of in states for pair in combinations(of, 2))
    return [list(pair) for pair, _ in found.most_common()]


def path(problem: Problem) -> list[list[int]]:
    """The plane of the two positions that have the farthest to go to their target, if any.

    A position adds up one velocity, which the inputs drive. The two must be steered separately.
    """
    model, goal = problem.model, target(problem).mean
    A, B = model.A[model.horizon // 2], model.B[model.horizon // 2]
    drives = {}
    for i in np.flatnonzero(np.isfinite(goal) & ~np.isin(model.state_names, model.angles)):
        through = np.abs(A[i]) * np.linalg.norm(B, axis=1) * (np.arange(len(A)) != i)
        j = through.argmax()
        if through[j] > 0 and np.linalg.norm(B[i]) <= 1.01 * through[j] and abs(A[i, i] - 1) < 0.2:
            drives[int(i)] = B[j] / np.linalg.norm(B[j])
    farthest = sorted(drives, key=lambda i: -abs(goal[i] - problem.initial_mean[i]))
    pairs = (p for p in combinations(farthest, 2) if abs(drives[p[0]] @ drives[p[1]]) < 0.9)
    return [sorted(pair) for pair in pairs][:1]


def state_scenes(problem: Problem) -> list[Scene]:
    """What is worth seeing of the states and outputs, the most telling first.

    That is the planes that constraints span, and the signals with limits that those do not show.
    Where there is no plane, a vehicle's path comes first, and a few signals that matter follow.
    """
    found = spanned(problem)
    drawn = {i for plane in found for i in plane}
    alone = [s for s in limited(problem) if not s.on_input and s.column not in drawn]
    if found:
        return [*found, *alone]
    every = [s for s in signals(problem) if not s.on_input]
    involved = frozenset().union(*_supports(problem.halfspaces))
    weighed = {(t.kind, int(i)) for t in terms_of(problem) for i in np.nonzero(t.weight)[1]}
    weighed |= {("state", i) for i in target(problem).states}
    others = [s for s in every if s.column in involved]
    others += sorted(
        (s for s in every if (s.kind, s.entry) in weighed), key=lambda s: s.kind != "output"
    )
    ranked: list[Scene] = [*dict.fromkeys(alone + others or every)]
    return [*path(problem), *ranked[: max(len(alone), _FEW)]]


def input_scenes(problem: Problem) -> list[Signal]:
    """The inputs, and their rates and totals that have limits. Those with limits come first."""
    first = [s for s in limited(problem) if s.on_input]
    return first + [s for s in signals(problem) if s.kind == "input" and s not in first]


def _supports(rows: HalfSpaces) -> list[frozenset[int]]:
    """The columns that each row involves."""
    keys = list(map(bytes, rows.support))
    sets = {key: frozenset(i for i, used in enumerate(key) if used) for key in set(keys)}
    return [sets[key] for key in keys]


def halfspaces(problem: Problem, constraint: str | None) -> Indices:
    """The rows of the constraint or obstacle with this name, or all of them."""
    if constraint is None:
        return np.arange(len(problem.halfspaces))
    if not entries_of(problem):
        raise InputError("constraint", "the problem has no constraints")
    name = choice("constraint", constraint, [each.name for each in entries_of(problem)])
    return np.flatnonzero(problem.halfspaces.name == name)
