"""The report's tables, as plain text in cells."""

import math
from typing import NamedTuple

from experiments.findings import Estimate, Findings, Rate, Result, ranking
from experiments.tables.grid import (
    beyond_rounding,
    interval,
    plus_minus,
    probability,
    proved,
    verdict,
)
from experiments.tables.limits import concessions, gave_way
from experiments.tables.signals import any_constraint, target
from smpc.problem.statement import entries_of

MOST_HALFSPACES = 10


class Cell(NamedTuple):
    """A value, a verdict on it, a detail in small print, and where it leads. Each may be empty."""

    text: str = ""
    detail: str = ""
    verdict: str | None = None
    link: str = ""


class Table(NamedTuple):
    columns: list[str]
    rows: list[list[Cell]]


Row = dict[str, Cell]


def verdicts(study: Findings) -> Table:
    """Each controller's verdicts, with the figures behind them."""
    on_input = study.problem.halfspaces.on_input
    rows = []
    for name, result in study.results.items():
        row = {"Controller": Cell(name)}
        row["Verdict"] = _overall(study, result)
        if len(on_input):
            if not on_input.all():
                row[any_constraint(study.problem, "state").capitalize()] = _against_bound(
                    result.joint
                )
            if on_input.any():
                row[any_constraint(study.problem, "input").capitalize()] = _against_bound(
                    result.joint_input
                )
            row["Worst step"] = _worst(study, result)
        row["Terminal mean"] = Cell(verdict=result.terminal.mean_verdict)
        row["Terminal covariance"] = Cell(verdict=result.terminal.cov_verdict)
        row["Mean cost"] = Cell(estimate_text(result.cost))
        if len(on_input):
            row["Guaranteed"] = _guaranteed(study, result)
        rows.append(row)
    refusal = Cell("infeasible", "no fixed inputs keep the risks")
    rows += [{"Controller": Cell(name), "Verdict": refusal} for name in study.infeasible]
    return table_of(rows)


def joint(study: Findings, on: str) -> Table:
    """The rate of violating any state or any input constraint, and how loose its bound is."""
    if not (study.problem.halfspaces.on_input == (on == "input")).any():
        return table_of([])
    field, rows = "joint" if on == "state" else "joint_input", []
    for name, result in study.results.items():
        rate = getattr(result, field)
        row = {"Controller": Cell(name), **_rate(study, rate, "Boole bound")}
        if result.exact is not None and math.isfinite(getattr(result.exact, field)):
            exact, error = getattr(result.exact, field), getattr(result.exact, f"{field}_error")
            row["Exact"] = Cell(probability(exact), f"± {error:.1g}" if error else "")
            row["Bound over exact"] = Cell(f"{rate.risk / exact:.3g}" if exact > 1e-12 else "")
        rows.append(row)
    return table_of(rows)


def halfspaces(study: Findings, result: Result) -> Table:
    """The half-spaces whose rates are the largest shares of their risks."""
    rates, rows = result.constraints, []
    exact = None if result.exact is None else result.exact.constraints
    for j in ranking(result)[::-1][:MOST_HALFSPACES]:
        row = {"Where": Cell(_where(study, j)), **_rate(study, rates[j], "Bound")}
        rows.append(row | {"Exact": Cell("" if exact is None else probability(exact[j]))})
    return table_of(rows)


def soft(study: Findings) -> Table:
    """Where each controller's first plan gives way on a soft limit, and what came of it."""
    rows = []
    for name, result in study.results.items():
        for title, steps, own in concessions(study.problem, result.plan):
            assert result.plan is not None
            rows.append(
                {
                    "Controller": Cell(name),
                    "Soft limit": Cell(_unquoted(study, title, own[0])),
                    "Gives way at": Cell(steps),
                    "Stated risk": Cell(probability(result.plan.budgets[own].max())),
                    "Largest planned risk": Cell(probability(result.plan.risks[own].max())),
                    "Largest rate": Cell(probability(result.constraints.rate[own].max())),
                }
            )
    return table_of(rows)


def hard(study: Findings) -> Table:
    """How often the hard limits changed each controller's input."""
    halfspaces = study.problem.halfspaces
    allowed = min(1, halfspaces.risk[halfspaces.hard].sum())
    return table_of(
        [
            {
                "Controller": Cell(name),
                "Share of runs": Cell(probability(result.limited.runs)),
                "Steps a run": Cell(f"{result.limited.steps:.3g}"),
                "Share that the risks allow": Cell(probability(allowed)),
            }
            for name, result in study.results.items()
            if result.limited
        ]
    )


def terminal(study: Findings) -> Table:
    """The final state's moments against their targets."""
    rows = []
    for name, result in study.results.items():
        final, row = result.terminal, {"Controller": Cell(name)}
        about = result.second_moment and bool(final.cov_verdict)
        row["Mean"] = Cell(verdict=final.mean_verdict)
        if final.mean_offset is not None and math.isfinite(final.mean_offset):
            row["Largest offset"] = Cell(f"{final.mean_offset:.3g} standard errors")
        row["Covariance"] = Cell(
            detail="second moment about the target" * about, verdict=final.cov_verdict
        )
        if (ratio := final.cov_ratio) and math.isfinite(ratio.high):
            spread = Cell(f"{ratio.mean:.3g}", f"{ratio.low:.3g} to {ratio.high:.3g}")
            row["Variance over its bound, in the worst direction"] = spread
        rows.append(row)
    return table_of(rows)


def pooled(study: Findings) -> Table:
    """Each constraint's share of violated steps, in a long run."""
    rows = []
    for name, result in study.results.items():
        for constraint, rate in result.pooled.items():
            row = {
                "Controller": Cell(name),
                "Constraint": Cell(constraint),
                "Verdict": Cell(verdict=verdict(rate)),
            }
            row |= {
                "Share of steps": Cell(probability(rate.rate)),
                "Interval": Cell(interval(rate)),
            }
            rows.append(row | {"Risk of a step": Cell(probability(rate.risk))})
    return table_of(rows)


def costs(study: Findings) -> Table:
    """Mean costs, paired differences, and what the first plan expected."""
    rows = []
    for name, result in study.results.items():
        row = {"Controller": Cell(name), "Mean cost": Cell(estimate_text(result.cost))}
        if result.cost_difference is not None:
            less = beyond_rounding(result.cost_difference, result.cost)
            row["Paired difference"] = Cell(estimate_text(less, "+"))
        if result.plan is not None:
            row["Expected by the first plan"] = Cell(f"{result.plan.cost:.7g}")
            if gave_way(study.problem, result.plan).any():
                row["Its penalty, besides"] = Cell(f"{result.plan.penalty:.7g}")
        row["Diverged, and left out"] = Cell(f"{result.diverged:,}" if result.diverged else "")
        rows.append(row)
    return table_of(rows)


def solver(study: Findings) -> Table:
    """What became of the re-solves, and the time that a trial took."""
    rows = []
    for name, result in study.results.items():
        solves, row = result.solves, {"Controller": Cell(name)}
        row["First plan by"] = Cell(result.plan.solver if result.plan else "")
        row["Time a trial"] = Cell(_duration(result.seconds / result.trials))
        if total := solves["total"]:
            row["Re-solves"] = Cell(f"{total:,}")
            for title, key in _SOLVES.items():
                row[title] = Cell(f"{solves[key]:,}", _share(solves[key], total))
            row["Mean iterations"] = Cell(f"{solves['iterations'] / total:.3g}")
        rows.append(row)
    return table_of(rows)


_SOLVES = {
    "Adopted": "adopted",
    "Kept: infeasible": "kept_infeasible",
    "Kept: costlier": "kept_costlier",
    "Kept: failed": "kept_failed",
    "Fallbacks": "fallback",
}


def table_of(rows: list[Row]) -> Table:
    """Line the rows up, and leave out the columns that are empty in all."""
    titles = dict.fromkeys(title for row in sorted(rows, key=len, reverse=True) for title in row)
    columns = [title for title in titles if any(any(row.get(title, ())) for row in rows)]
    return Table(columns, [[row.get(title, Cell()) for title in columns] for row in rows])


def _rate(study: Findings, rate: Rate, bound: str) -> Row:
    count = "Violations" if study.effective_trials is None else "Shifted trials that violate"
    return {
        "Verdict": Cell(verdict=verdict(rate)),
        count: Cell(f"{rate.violations:,}"),
        "Rate": Cell(probability(rate.rate)),
        "Interval": Cell(interval(rate)),
        bound: Cell(probability(rate.risk)),
        "Proved": Cell(proved(rate)),
    }


def _guaranteed(study: Findings, result: Result) -> Cell:
    if result.caveats or study.mismatch:
        return Cell("no")
    if (result.constraints.bound > result.constraints.risk).any():
        targeted = target(study.problem).states
        return Cell("the proved bounds", "not the stated risks" + " or the target" * bool(targeted))
    only_aims = result.second_moment and result.terminal.mean_verdict
    if only_aims or (study.problem.halfspaces.hard.any() and target(study.problem).states):
        return Cell("the rates", "not the target")
    return Cell("yes")


def _overall(study: Findings, result: Result) -> Cell:
    """The worst verdict on a rate, unless the rates hold and a terminal target is missed."""
    on_rates = result.verdict if entries_of(study.problem) else None
    if not result.terminal.missed:
        return Cell(verdict=on_rates)
    if on_rates == "exceeds":
        return Cell(verdict="exceeds", detail="and misses its target")
    return Cell(verdict="misses", detail="its target")


def _against_bound(rate: Rate) -> Cell:
    bound = "no bound" if rate.risk >= 1 else f"bound {probability(rate.risk)}"
    bound += f", proved: {proved(rate)}" if proved(rate) else ""
    return Cell(probability(rate.rate), f"{interval(rate)}\n{bound}")


def _worst(study: Findings, result: Result) -> Cell:
    if (j := result.worst) is None:
        return Cell("none violated")
    cell = _against_bound(result.constraints[j])
    return cell._replace(detail=f"{cell.detail}\n{_where(study, j)}")


def _where(study: Findings, j: int) -> str:
    return _unquoted(study, study.problem.halfspaces.label(j), j)


def _unquoted(study: Findings, label: str, j: int) -> str:
    name = study.problem.halfspaces.name[j]
    return label.replace(f"`{name}`", name, 1)


def estimate_text(estimate: Estimate, sign: str = "") -> str:
    return plus_minus(estimate, sign).replace(" +/- ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")


def _share(count: int, total: int) -> str:
    """A percentage that never rounds a part up to the whole."""
    if count in (0, total):
        return ""
    percent = f"{100 * count / total:.3g}"
    return "over 99.9%" if percent == "100" else f"{percent}%"


def _duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"
