"""The least changes that make an infeasible problem feasible."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smpc.constraints import ChanceConstraint
from smpc.diagnosis.conflicts import Conflict, Requirement, only, requirements, without, yielding
from smpc.diagnosis.search import least, solvable
from smpc.linalg import unit_diagonal
from smpc.problem import Problem


@dataclass(frozen=True)
class Mend:
    """A change in words, and the feasible problem that it gives."""

    description: str
    problem: Problem


class Knob(NamedTuple):
    """One way to relax a problem: the settings to try, in ascending order, and their effect."""

    values: list[float]
    turn: Callable[[Problem, float], Mend]


def find_mends(problem: Problem, conflicts: list[Conflict]) -> tuple[Mend, ...]:
    """Each single change that is enough, or else one mend that combines several."""
    parts = [part for conflict in conflicts for part in conflict]
    rows = [part for part in parts if part.steps]
    mends = _row_mends(problem, rows) if rows else []
    if Requirement("terminal_cov") in parts:
        mends += _turned(problem, _covariance_knob(problem))
    free = problem.replace(terminal_mean=None)
    if Requirement("terminal_mean") in parts and solvable(free):
        mends.append(Mend("leave the terminal mean free", free))
    return tuple(mends) or _combined(problem, [yielding(conflict) for conflict in conflicts])


def _row_mends(problem: Problem, rows: Conflict) -> list[Mend]:
    """A higher risk, and wider limits: of one constraint if that is enough, or else of all."""
    names = list(dict.fromkeys(part.name for part in rows))
    wider = []
    for name in names:
        wider += _turned(problem, _limit_knob(problem, [p for p in rows if p.name == name]))
    if not wider and len(names) > 1:
        wider = _turned(problem, _limit_knob(problem, rows))
    return _turned(problem, _risk_knob(problem, names)) + wider


def _combined(problem: Problem, groups: list[Conflict]) -> tuple[Mend, ...]:
    """Without `groups` the problem is feasible. Put them back, each as tight as it goes."""
    changes = []
    for i, group in enumerate(groups):
        knob = _limit_knob(problem, group) if group[0].steps else _covariance_knob(problem)
        found = _turned(problem, knob, [part for later in groups[i + 1 :] for part in later])
        if not found:
            return ()
        problem = found[0].problem
        changes.append(found[0].description)
    return (Mend("; and ".join(changes), problem),)


def _turned(problem: Problem, knob: Knob, ignored: Sequence[Requirement] = ()) -> list[Mend]:
    """The least turn of `knob` that mends all but the `ignored` requirements, if there is one."""
    kept = without(requirements(problem), list(ignored))

    def relaxed(value: float) -> Problem:
        turned = knob.turn(problem, value).problem
        return only(turned, kept) if ignored else turned

    value = least(knob.values, relaxed)
    return [] if value is None else [knob.turn(problem, value)]


def _grid(low: float, high: float) -> list[float]:
    """The numbers of three digits strictly between `low` and `high`: what a user would type."""
    powers = range(int(np.floor(np.log10(low))) - 2, int(np.ceil(np.log10(high))) - 2)
    values = (float(f"{digits}e{power}") for power in powers for digits in range(100, 1000))
    return [value for value in values if low < value < high]


def _risk_knob(problem: Problem, names: list[str]) -> Knob:
    def raised(entry: ChanceConstraint, risk: float) -> ChanceConstraint:
        if entry.risk is not None:
            return dataclasses.replace(entry, risk=np.maximum(entry.risk, risk))
        return dataclasses.replace(entry, joint_risk=max(entry.joint_risk or 0, risk))

    def turn(problem: Problem, risk: float) -> Mend:
        changed = [e for e in problem.constraints if e.name in names and _lowest_risk(e) < risk]
        what = " and ".join(
            f"the {'joint_risk' if e.risk is None else 'risk'} of `{e.name}`" for e in changed
        )
        entries = [raised(e, risk) if e in changed else e for e in problem.constraints]
        return Mend(f"raise {what} to {risk:g}", problem.replace(constraints=entries))

    lowest = min(_lowest_risk(entry) for entry in problem.constraints if entry.name in names)
    return Knob(_grid(lowest, 0.5), turn)


def _lowest_risk(entry: ChanceConstraint) -> float:
    return (entry.joint_risk or 0) if entry.risk is None else float(entry.risk.min())


def _limit_knob(problem: Problem, parts: Conflict) -> Knob:
    rows = {part.name: sorted({p.row for p in parts if p.name == part.name}) for part in parts}

    def turn(problem: Problem, amount: float) -> Mend:
        entries, changes = [], []
        for entry in problem.constraints:
            if entry.name in rows:
                entry, change = _widened(entry, rows[entry.name], amount)
                changes.append(change)
            entries.append(entry)
        return Mend(" and ".join(changes), problem.replace(constraints=entries))

    own = problem.halfspaces[np.isin(problem.halfspaces.name, list(rows))]
    size = (np.abs(own.a) @ np.concatenate(problem._units) + np.abs(own.b)).max()
    return Knob(_grid(1e-7 * size, 1e4 * size), turn)


def _widened(
    entry: ChanceConstraint, rows: list[int], amount: float
) -> tuple[ChanceConstraint, str]:
    count = entry.a.shape[-2]
    every = len(rows) == count
    b = entry.b + (amount if every else amount * np.isin(np.arange(count), rows))
    which = "" if every else f" row{'s' * (len(rows) > 1)} {', '.join(map(str, rows))}"
    limit = "limit" if len(rows) == 1 else "limits"
    result = f", to b = {b.item():.10g}" if b.size == 1 else ""
    change = f"move the {limit} of `{entry.name}`{which} outward by {amount:g}{result}"
    return dataclasses.replace(entry, b=b), change


def _covariance_knob(problem: Problem) -> Knob:
    bound = problem.terminal_cov
    assert bound is not None
    diagonal = not (bound - np.diag(np.diag(bound))).any()

    def scaled(problem: Problem, factor: float) -> Mend:
        entries = ", ".join(f"{entry:.10g}" for entry in factor * np.diag(bound))
        change = f"multiply the terminal covariance bound by {factor:g}"
        change += f", to [{entries}]" * diagonal
        return Mend(change, problem.replace(terminal_cov=factor * bound))

    def shifted(problem: Problem, variance: float) -> Mend:
        change = f"add {variance:g} to the diagonal of the terminal covariance bound"
        return Mend(change, problem.replace(terminal_cov=bound + variance * np.eye(len(bound))))

    sizes = problem._units.states
    # No factor opens a direction in which the bound is zero.
    if not np.diag(bound).all() or np.linalg.eigvalsh(unit_diagonal(bound)[0])[0] < 1e-12:
        return Knob(_grid(1e-16 * sizes.min() ** 2, 1e4 * sizes.max() ** 2), shifted)
    return Knob(_grid(1, 1e4 * (sizes**2 / np.diag(bound)).max()), scaled)
