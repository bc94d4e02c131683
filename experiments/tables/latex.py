"""A study's or a sweep's results as booktabs tables, for a paper."""

import math
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from experiments.findings import Findings, Rate, SweepFindings, ranking
from experiments.tables.grid import beyond_rounding, interval, plus_minus, probability, verdict
from experiments.tables.metrics import between, less, own_metrics
from experiments.tables.tex import figures, tabular, text
from experiments.tables.text import notes, shared_notes
from smpc import InputError
from smpc.arguments.checks import choice

Row = dict[str, str]  # cells by heading


def study_latex(study: Findings, table: str, caption: str | None, label: str | None) -> str:
    rows = list(TABLES[choice("table", table, tuple(TABLES))](study))
    return _written(table, [rows], [_method(study), *notes(study)], caption, label)


def sweep_latex(sweep: SweepFindings, table: str, caption: str | None, label: str | None) -> str:
    rows_of, groups = TABLES[choice("table", table, tuple(TABLES))], []
    points = dict(zip(map(str, sweep.values), sweep.studies, strict=True))
    heading = text(sweep.parameter.rpartition(".")[2]) + "{}"  # unlike any of our own
    if sweep.parameter[-1].isdecimal():
        heading = text(sweep.parameter)
    for value, study in points.items():
        rows = list(rows_of(study)) if study else [{"Controller": "infeasible"}]
        shown = figures(value) if re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", value) else text(value)
        groups.append([{heading: "" if i else shown} | row for i, row in enumerate(rows)])
    done = {value: study for value, study in points.items() if study}
    remarks = [f"A sweep of {sweep.parameter}.", _method(next(iter(done.values())))]
    remarks += shared_notes(done, "At")
    return _written(table, groups, remarks, caption, label)


def all_tables(study: Findings) -> str:
    """Each table that has rows, one after another."""
    found = [table for table, rows_of in TABLES.items() if any(rows_of(study))]
    name = text(study.problem.name)
    return "\n".join(study_latex(study, t, f"{name}: {_CAPTIONS[t]}", None) for t in found)


def _written(
    table: str, groups: list[list[Row]], remarks: list[str], caption: str | None, label: str | None
) -> str:
    rows = sorted((row for group in groups for row in group), key=len, reverse=True)
    header = list(dict.fromkeys(key for row in rows for key in row))
    if len(header) < 3:
        raise InputError("table", f"is {table!r}, but the study has nothing for that table")
    cells = [[[row.get(key, "") for key in header] for row in group] for group in groups]
    comments = "".join(f"% {' '.join(remark.split())}\n" for remark in remarks)
    if caption is None and label is None:
        return comments + tabular(header, cells)
    head = "".join(
        f"\\{command}{{{given}}}\n"
        for command, given in (("caption", caption), ("label", label))
        if given is not None
    )
    return (
        f"{comments}\\begin{{table}}\n\\centering\n{head}{tabular(header, cells)}\\end{{table}}\n"
    )


def _method(study: Findings) -> str:
    sampling = "" if study.effective_trials is None else " by importance sampling"
    return (
        f"{study.trials:,} trials{sampling}, seed {study.seed}, {100 * study.confidence:g}% "
        "intervals. This table needs the package booktabs."
    )


def _rate(study: Findings, rate: Rate) -> Row:
    return {
        "Rate": figures(probability(rate.rate)),
        f"{100 * study.confidence:g}\\% interval": figures(interval(rate)),
        "Risk": "none" if rate.risk >= 1 else figures(probability(rate.risk)),
        "Verdict": verdict(rate),
    }


def _rates(study: Findings) -> Iterator[Row]:
    """A row for the states and one for the inputs, where each has constraints."""
    on_input = study.problem.halfspaces.on_input
    for name, result in study.results.items():
        kinds = {"states": result.joint} if result.diverged or not on_input.all() else {}
        kinds |= {"inputs": result.joint_input} if on_input.any() else {}
        rows = [{"On": on * ("inputs" in kinds)} | _rate(study, r) for on, r in kinds.items()]
        first, *rest = rows or [{}]
        diverged = f"{result.diverged:,}" * bool(result.diverged)
        cost = {"Mean cost": figures(plus_minus(result.cost)), "Diverged": diverged}
        # A joint rate under its bound must not pass for a clean record.
        hidden = result.verdict == "exceeds" and all(r.verdict != "exceeds" for r in kinds.values())
        faults = ["a step's risk"] * hidden + ["the target"] * bool(result.terminal.missed)
        yield {"Controller": text(name)} | first | cost | {"Misses": ", ".join(faults)}
        yield from rest
    yield from ({"Controller": text(name), "Verdict": "infeasible"} for name in study.infeasible)


def _constraints(study: Findings) -> Iterator[Row]:
    """The step of each that has the worst verdict, and then the highest rate for its risk."""
    halfspaces = study.problem.halfspaces
    orders = {name: ranking(result) for name, result in study.results.items()}
    for constraint in dict.fromkeys(halfspaces.name.tolist()):
        for i, (name, order) in enumerate(orders.items()):
            j = order[np.flatnonzero(halfspaces.name[order] == constraint)[-1]]
            rate = study[name].constraints[j]
            step = str(halfspaces.step[j]) if rate.violations else ""
            names = {"Constraint": "" if i else text(constraint), "Controller": text(name)}
            yield names | {"Step": step} | _rate(study, rate)


def _metrics(study: Findings) -> Iterator[Row]:
    """The cost comes first, since its paired difference is what compares two controllers."""
    difference = f"Less {text(study.baseline)}"
    for i, (name, result) in enumerate(study.results.items()):
        paired = result.cost_difference and beyond_rounding(result.cost_difference, result.cost)
        yield {
            "Metric": "" if i else "cost",
            "Controller": text(name),
            "Mean": figures(plus_minus(result.cost)),
            difference: figures(plus_minus(paired, "+")) if paired else "",
        }
    for key in own_metrics(study):
        for i, (name, result) in enumerate(study.results.items()):
            metric = result.metrics[key]
            yield {
                "Metric": "" if i else text(key),
                "Controller": text(name),
                "Mean": figures(plus_minus(metric.estimate)),
                difference: figures(less(metric)),
                "99th percentile": figures(between(metric.quantile(0.99))),
            }


def _terminal(study: Findings) -> Iterator[Row]:
    for name, result in study.results.items():
        final, moment = result.terminal, " (second moment)" * result.second_moment
        if final.mean_verdict or final.cov_verdict:
            ratio = (
                final.cov_ratio if final.cov_ratio and math.isfinite(final.cov_ratio.high) else ()
            )
            yield {
                "Controller": text(name),
                "Mean": final.mean_verdict or "",
                "Covariance": final.cov_verdict + moment if final.cov_verdict else "",
                "Over its bound": figures("{:.3g} ({:.3g} to {:.3g})".format(*ratio))
                if ratio
                else "",
            }


TABLES: Mapping[str, Callable[[Findings], Iterator[Row]]] = {
    "rates": _rates,
    "constraints": _constraints,
    "metrics": _metrics,
    "terminal": _terminal,
}
_CAPTIONS = {
    "rates": "the share of runs that violate any constraint, and the cost.",
    "constraints": "the worst step of each constraint. The intervals hold for all steps together.",
    "metrics": "means and their paired differences, on the same noise.",
    "terminal": "the final state against its target.",
}
