"""The report's sentences. They are plain text, which the templates escape."""

from experiments.findings import Findings
from experiments.tables import text
from experiments.tables.plans import delay_in_words
from experiments.tables.signals import runs_that
from smpc.problem.statement import entries_of


def setting(study: Findings) -> str:
    """How the study was run."""
    model = study.problem.model
    steps = f"{model.horizon} steps" + (f" with dt = {model.dt:g}" if model.dt else "")
    facts = [f"{_trials(study.trials)} of {steps}", f"seed {study.seed}"]
    facts += [f"a delay of {delay_in_words(model)}"] if model.delay else []
    facts += [f"window {study.window}"] if study.window else []
    facts += [] if study.effective_trials is None else ["importance sampling"]
    return ", ".join([*facts, f"{100 * study.confidence:g}% intervals"])


def headline(study: Findings) -> str:
    """The study's answer."""
    missing: dict[str, list[str]] = {}
    for name, targets in text.misses(study).items():
        missing.setdefault(targets, []).append(name)
    misses = [
        f"{_listed(names)} miss{'es' * (len(names) == 1)} the terminal {targets}"
        for targets, names in missing.items()
    ]
    return _on_risks(study) + (f" The target is not met: {'; '.join(misses)}." if misses else "")


def _on_risks(study: Findings) -> str:
    if not entries_of(study.problem):
        return "The problem has no chance constraints, so there is no risk bound to judge."
    over = [name for name, result in study.results.items() if result.verdict == "exceeds"]
    rest = [name for name in study.results if name not in over]
    if not over:
        return f"No risk bound is exceeded in {_trials(study.trials)}."
    first = f"{_listed(over)} exceed{'s' * (len(over) == 1)} a risk bound"
    return f"{first}; {_listed(rest)} do{'es' * (len(rest) == 1)} not." if rest else f"{first}."


def notes(study: Findings) -> list[str]:
    """The notes under the terminal's table. Constraints' names are quoted, being any words."""
    quoted = [*(entry.name for entry in entries_of(study.problem)), "consistent", "route_solves"]
    shown = {name: f"“{name}”" for name in quoted} | {
        name: name for name in (*study.results, *study.infeasible)
    }
    sentences = text.notes(study)
    for name, written in shown.items():
        sentences = [sentence.replace(f"`{name}`", written) for sentence in sentences]
    return sentences


def violation(study: Findings) -> str:
    """What a run does when it violates."""
    problem = study.problem
    ways = {"breaks any constraint": problem.constraints, "hits any obstacle": problem.obstacles}
    return " or ".join(way for way, entries in ways.items() if entries)


def joint_caption(study: Findings, on: str) -> str:
    empty = " (a bound of 1 rules out nothing)" * (study.problem.halfspaces.joint_risk(on) == 1)
    return runs_that(study.problem, on) + empty


def kept(study: Findings) -> str:
    """How many whole trajectories the study holds."""
    return _trials(len(next(iter(study.results.values())).states))


def _trials(count: int) -> str:
    return f"{count:,} trial{'s' * (count != 1)}"


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
