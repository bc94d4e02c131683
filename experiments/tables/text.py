"""A study as text for a terminal: the verdicts first, then the evidence."""

import math
from collections.abc import Mapping

import numpy as np

from controllers.guarantees import WITHOUT_FEEDBACK, lacks_feedback
from experiments.findings import Findings, Rate, Result
from experiments.statistics.intervals import FEW_VIOLATIONS, SHARPNESS
from experiments.tables.grid import (
    beyond_rounding,
    grid,
    interval,
    paragraph,
    plus_minus,
    probability,
    proved,
    verdict,
)
from experiments.tables.limits import excess_notes, hard_note, soft_notes
from experiments.tables.metrics import drivers_table, metric_notes, metrics_table
from experiments.tables.routes import collision_note, search_notes
from experiments.tables.signals import runs_that

_RATE = ("verdict", "rate", "interval", "bound", "proved")


def study_table(study: Findings) -> str:
    on_input = study.problem.halfspaces.on_input
    diverged = any(result.diverged for result in study.results.values())
    sections = [
        _headline(study),
        _joint(study, "state") if diverged or not on_input.all() else "",
        _joint(study, "input") if on_input.any() else "",
        _worst(study) if len(on_input) else "",
        _pooled(study),
        _limited(study),
        _costs(study),
        metrics_table(study),
        drivers_table(study),
        _terminal(study),
        "\n".join(paragraph(note, "- ") for note in notes(study)),
    ]
    return "\n\n".join(section for section in sections if section)


def _headline(study: Findings) -> str:
    facts = [f"{study.trials:,} trials", f"seed {study.seed}"]
    facts += [f"window {study.window}"] if study.window else []
    facts += [f"{100 * study.confidence:g}% intervals"]
    lines = [f"{study.problem.name}: {', '.join(facts)}"]
    for exceeds, label in ((False, "No risk bound exceeded"), (True, "A risk bound EXCEEDED")):
        chosen = [n for n, r in study.results.items() if (r.verdict == "exceeds") == exceeds]
        lines += [f"{label}: {', '.join(chosen)}"] if chosen else []
    if study.infeasible:
        lines.append(f"No fixed inputs keep the risks: {', '.join(study.infeasible)}")
    if missed := misses(study):
        listed = ", ".join(f"{name} ({targets})" for name, targets in missed.items())
        lines.append(f"A terminal target MISSED: {listed}")
    return "\n".join(map(paragraph, lines))


def misses(study: Findings) -> dict[str, str]:
    """The controllers that miss a terminal target, each with what it misses."""
    return {
        name: " and ".join(result.terminal.missed).replace(
            "covariance", "second moment" if result.second_moment else "covariance"
        )
        for name, result in study.results.items()
        if result.terminal.missed
    }


def _rate(rate: Rate) -> list[str]:
    return [
        verdict(rate),
        probability(rate.rate),
        interval(rate),
        probability(rate.risk),
        proved(rate),
    ]


def _joint(study: Findings, on: str) -> str:
    field, rows = "joint" if on == "state" else "joint_input", []
    for name, result in study.results.items():
        exact = ""
        if result.exact:
            value, error = getattr(result.exact, field), getattr(result.exact, field + "_error")
            exact = probability(value) + (f" +/- {error:.1g}" if error > 1e-3 * value else "")
            exact = exact if math.isfinite(value) else ""
        rows.append([name, *_rate(getattr(result, field)), exact])
    rows += [[name, "infeasible", *[""] * len(_RATE)] for name in study.infeasible]
    title = f"{runs_that(study.problem, on)}, against the Boole bound"
    if study.problem.halfspaces.joint_risk(on) == 1:
        title += " (which, at 1, rules out nothing)"
    return grid(title, ["controller", *_RATE, "exact"], rows)


def _worst(study: Findings) -> str:
    halfspaces, rows = study.problem.halfspaces, []
    for name, result in study.results.items():
        if (j := result.worst) is None:
            word = "below" if (result.constraints.verdict == "below").all() else "consistent"
            rows.append([name, word, "0", "", "", "", "", "none violated"])
        else:
            exact = probability(result.exact.constraints[j]) if result.exact else ""
            where = halfspaces.label(j).replace("`", "").replace(" at step", ", step")
            rows.append([name, *_rate(result.constraints[j]), exact, where])
    title = f"The worst of the {len(halfspaces)} per-step rates, against its own "
    title += "bound" if halfspaces.shapes else "risk"
    return grid(title, ["controller", *_RATE, "exact", "where"], rows)


def _pooled(study: Findings) -> str:
    rows = [
        [name, constraint, *_rate(rate)[:4]]
        for name, result in study.results.items()
        for constraint, rate in result.pooled.items()
    ]
    title = "The share of steps violated, against the risk of a step"
    return grid(title, ["controller", "constraint", *_RATE[:4]], rows) if rows else ""


def _limited(study: Findings) -> str:
    rows = [
        [name, probability(result.limited.runs), f"{result.limited.steps:.3g}"]
        for name, result in study.results.items()
        if result.limited
    ]
    header = ["controller", "share of runs", "steps a run"]
    return grid("How often a hard limit changed the input", header, rows) if rows else ""


def _costs(study: Findings) -> str:
    rows = []
    for name, result in study.results.items():
        solves, less = ("adopted", "kept", "fallback"), result.cost_difference
        rows.append(
            [
                name,
                plus_minus(result.cost),
                plus_minus(beyond_rounding(less, result.cost), "+") if less else "",
                *(f"{result.solves[key]:,}" if result.solves["total"] else "" for key in solves),
                f"{result.diverged:,}" if result.diverged else "",
                f"{result.seconds:.2f}",
            ]
        )
    header = ["controller", "mean cost", f"less {study.baseline}", "adopted", "kept", "fallback"]
    resolves = any(result.solves["total"] for result in study.results.values())
    title = "Cost on the same noise" + (", and what became of the re-solves" if resolves else "")
    return grid(title, [*header, "diverged", "seconds"], rows)


def _terminal(study: Findings) -> str:
    if study.problem.terminal_mean is None and study.problem.terminal_cov is None:
        return ""
    rows = []
    for name, result in study.results.items():
        final, offset, spread = result.terminal, "", ""
        if final.mean_offset is not None and math.isfinite(final.mean_offset):
            offset = f"{final.mean_offset:.2g} std errors"
        if final.cov_ratio and math.isfinite(final.cov_ratio.high):
            spread = "{:.3g} ({:.3g} to {:.3g})".format(*final.cov_ratio)
        rows.append([name, final.mean_verdict or "", offset, final.cov_verdict or "", spread])
    header = ["controller", "mean", "off by", "covariance", "variance / bound, at its largest"]
    return grid("The final state against its target", header, rows)


def assumptions(study: Findings) -> list[str]:
    """Why an estimate or a guarantee may not hold."""
    found = list(study.warnings)
    if study.mismatch:
        found.append(" ".join([*study.mismatch, "The guarantees hold only for the model itself."]))
    if study.noise_law:
        found.append(f"The plant has {study.noise_law}.")
    for name, result in study.results.items():
        if result.caveats:
            found.append(f"No guarantee for `{name}`: {'; '.join(result.caveats)}.")
    return found + soft_notes(study) + hard_note(study.problem) + excess_notes(study)


def notes(study: Findings) -> list[str]:
    """All that a reader must know besides the numbers, a sentence or two each."""
    results, found = study.results.values(), assumptions(study)
    found += [f"`{name}` was not run. {reason}" for name, reason in study.infeasible.items()]
    found += collision_note(study.problem) + search_notes(study) + metric_notes(study)
    for result in results:
        found += _diverged(result)
        found += _kept(result)
        found += _open_loop(study, result)
        found += _second_moment(study, result)
        unseen = result.joint.violations < FEW_VIOLATIONS and result.joint.verdict == "consistent"
        if unseen and study.effective_trials is not None:
            found.append(
                f"The shifted noise found next to no violations for `{result.name}`, so its "
                "intervals are wide. It may be safer than its first plan, or fail in other ways."
            )
    if needed := max(result.trials_needed or 0 for result in results):
        found.append(
            f"With so few trials `consistent` says little. About {needed:,} would measure the "
            f"smallest undecided risk to within a factor of {SHARPNESS}."
        )
    if study.effective_trials is not None:
        found.append(
            "Importance sampling: the rates are weighted, with approximate (gamma) intervals. "
            f"The effective sample size is {study.effective_trials:,.0f}."
        )
    return found


def shared_notes(studies: Mapping[str, Findings], preposition: str) -> list[str]:
    """The assumptions of several studies, each once, with the labels of those that it is about."""
    remarks: dict[str, list[str]] = {}
    for label, study in studies.items():
        lost = [note for result in study.results.values() for note in _diverged(result)]
        for note in assumptions(study) + lost:
            remarks.setdefault(note, []).append(label)
    return [
        note if len(labels) == len(studies) else f"{preposition} {', '.join(labels)}: {note}"
        for note, labels in remarks.items()
    ]


def _second_moment(study: Findings, result: Result) -> list[str]:
    if not result.second_moment or study.problem.terminal_mean is None:
        return []
    if not result.terminal.cov_verdict:
        return [f"`{result.name}` aims at the terminal mean, but does not promise to meet it."]
    return [
        f"`{result.name}` promises the second moment about the target. That is judged "
        "against the terminal bound, in place of the covariance and the mean."
    ]


def _open_loop(study: Findings, result: Result) -> list[str]:
    """For a controller that solves again, and so is taken to react."""
    alike = len(result.inputs) > 1 and np.allclose(result.inputs, result.inputs[0], atol=0)
    unfed = result.plan and lacks_feedback(study.problem, result.plan)
    return [f"`{result.name}` {WITHOUT_FEEDBACK}"] * bool(
        result.solves["total"] and alike and unfed
    )


def _diverged(result: Result) -> list[str]:
    if not result.diverged:
        return []
    return [
        f"`{result.name}` diverged in {result.diverged:,} trials. They count as violating "
        "from then on. Its cost, metrics and final state are those of the other trials."
    ]


def _kept(result: Result) -> list[str]:
    causes = {"infeasible": "infeasible", "costlier": "costlier", "failed": "not certified"}
    counts = {words: result.solves[f"kept_{cause}"] for cause, words in causes.items()}
    listed = ", ".join(f"{count:,} {words}" for words, count in counts.items() if count)
    return [f"`{result.name}` kept its plan when a re-solve was: {listed}."] if listed else []
