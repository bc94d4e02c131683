"""The least changes that make an infeasible problem feasible."""

import dataclasses
import logging
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smpc.linalg import unit_diagonal
from smpc.planning.diagnosis.conflicts import yielding
from smpc.planning.diagnosis.search import Conflict, Probe, Requirement, requirements, without
from smpc.problem.constraints import ChanceConstraint
from smpc.problem.statement import Problem, bounded_states


@dataclass(frozen=True)
class Mend:
    """A change in words, and the feasible problem that it gives."""

    description: str
    problem: Problem


class Knob(NamedTuple):
    """One way to relax a problem: the settings to try, in ascending order, and their effect."""

    what: str
    values: list[float]
    turn: Callable[[Problem, float], Mend]


def find_mends(probe: Probe, conflicts: list[Conflict]) -> tuple[Mend, ...]:
    """Each single change that is enough, or else one mend that combines several."""
    problem, parts = probe.problem, [part for conflict in conflicts for part in conflict]
    rows = [part for part in parts if part.steps]
    mends = _row_mends(probe, rows) if rows else []
    if Requirement("terminal_cov") in parts:
        mends += _turned(probe, _covariance_knob(problem))
    mean = Requirement("terminal_mean")
    if mean in parts and probe.feasible(without(requirements(problem), [mean])):
        mends.append(Mend("leave the terminal mean free", problem.replace(terminal_mean=None)))
    return tuple(mends) or _combined(probe, [yielding(conflict) for conflict in conflicts])


def _row_mends(probe: Probe, rows: Conflict) -> list[Mend]:
    """A higher risk, and wider limits: of one constraint if that is enough, or else of all."""
    problem, names = probe.problem, list(dict.fromkeys(part.name for part in rows))
    higher, wider = _turned(probe, _risk_knob(problem, names)), []
    for name in names:
        wider += _turned(probe, _limit_knob(problem, [p for p in rows if p.name == name]))
    if not wider and len(names) > 1:
        wider = _turned(probe, _limit_knob(problem, rows))
    return higher + wider


def _combined(probe: Probe, groups: list[Conflict]) -> tuple[Mend, ...]:
    """Without `groups` the problem is feasible. Put them back, each as tight as it goes."""
    changes = []
    for i, group in enumerate(groups):
        problem = probe.problem
        knob = _limit_knob(problem, group) if group[0].steps else _covariance_knob(problem)
        found = _turned(probe, knob, [part for later in groups[i + 1 :] for part in later])
        if not found:
            return ()
        probe = Probe(found[0].problem, probe.solver)
        changes.append(found[0].description)
    return (Mend("; and ".join(changes), probe.problem),)


def _turned(probe: Probe, knob: Knob, ignored: Sequence[Requirement] = ()) -> list[Mend]:
    """The least turn of `knob` that mends all but the `ignored` requirements, if there is one."""
    logging.getLogger("smpc").info("Looking for a mend in %s.", knob.what)
    kept = without(requirements(probe.problem), list(ignored))

    def works(value: float) -> bool:
        return bool(Probe(knob.turn(probe.problem, value).problem, probe.solver).feasible(kept))

    if not knob.values or not works(knob.values[-1]):
        return []
    least = bisect_left(knob.values, True, hi=len(knob.values) - 1, key=works)
    return [knob.turn(probe.problem, knob.values[least])]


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
    return Knob("the risks", _grid(lowest, 0.5), turn)


def _lowest_risk(entry: ChanceConstraint) -> float:
    return (entry.joint_risk or 0) if entry.risk is None else float(entry.risk.min())


def _limit_knob(problem: Problem, parts: Conflict) -> Knob:
    rows = {part.name: sorted({p.row for p in parts if p.name == part.name}) for part in parts}

    def turn(problem: Problem, amount: float) -> Mend:
        entries, changes = [], []
        for entry in problem.constraints:
            if entry.name in rows:
                entry, change = _widened(problem, entry, rows[entry.name], amount)
                changes.append(change)
            entries.append(entry)
        return Mend(" and ".join(changes), problem.replace(constraints=entries))

    own = problem.halfspaces[np.isin(problem.halfspaces.name, list(rows))]
    reach = np.where(own.is_ball[:, None], own.support, np.abs(own.a))
    size = (reach @ own.signals.sizes(problem.halfspaces.frame.units) + np.abs(own.b)).max()
    return Knob(
        f"the limits of {' and '.join(f'`{name}`' for name in rows)}",
        _grid(1e-7 * size, 1e4 * size),
        turn,
    )


def _widened(
    problem: Problem, entry: ChanceConstraint, rows: list[int], amount: float
) -> tuple[ChanceConstraint, str]:
    if entry.radius is not None:
        radius = entry.radius + amount
        result = f", to {radius.item():.10g}" if radius.size == 1 else ""
        change = f"widen the radius of `{entry.name}` by {amount:g}{result}"
        return dataclasses.replace(entry, radius=radius), change
    count, table = entry.a.shape[-2], problem.halfspaces
    every = len(rows) == count
    b = entry.b + (amount if every else amount * np.isin(np.arange(count), rows))
    first = (np.argmax((table.name == entry.name) & (table.row == row)) for row in rows)
    which = "" if every else f" ({'; '.join(table.says(int(j)) for j in first)})"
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

    sizes, what = (
        problem.halfspaces.frame.units.states[bounded_states(problem)],
        "the terminal covariance bound",
    )
    # No factor opens a direction in which the bound is zero.
    if not np.diag(bound).all() or np.linalg.eigvalsh(unit_diagonal(bound)[0])[0] < 1e-12:
        return Knob(what, _grid(1e-16 * sizes.min() ** 2, 1e4 * sizes.max() ** 2), shifted)
    return Knob(what, _grid(1, 1e4 * (sizes**2 / np.diag(bound)).max()), scaled)
