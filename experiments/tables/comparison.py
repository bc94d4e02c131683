"""Several studies side by side, each against the first."""

from collections.abc import Iterator, Mapping
from typing import Any

from experiments.findings import Findings, Result
from experiments.storage.labels import without_labels
from experiments.storage.pairing import relation
from experiments.tables.differences import difference
from experiments.tables.grid import (
    beyond_rounding,
    grid,
    interval,
    paragraph,
    plus_minus,
    probability,
    verdict,
)
from experiments.tables.metrics import between, own_metrics
from experiments.tables.summary import plain
from experiments.tables.text import shared_notes

_RELATIONS = {
    "paired": "met the same noise as {first}, so differences are taken trial by trial",
    "independent": "has another seed than {first}, so its differences are not paired",
    "overlapping": "has the seed of {first} but is not known to share its noise, so its "
    "differences are not paired, and their intervals allow for any correlation",
}
_RATES = {"state": "joint", "input": "joint_input"}


class Comparison:
    """Stored studies by label, all at one confidence. `str` gives the tables."""

    def __init__(self, studies: Mapping[str, Findings]) -> None:
        self._studies = studies
        (self._label, self._first), *others = studies.items()
        self._relations = {label: relation(self._first, study) for label, study in others}
        self._differences = {
            (label, name): difference(self._first, study, name, self._relations[label])
            for label, study in others
            for name in study.results
        }

    def summary(self) -> dict[str, Any]:
        """The same as plain data."""
        studies = [
            {
                "folder": label,
                "scenario": study.problem.name,
                "trials": study.trials,
                "seed": study.seed,
                "noise": self._relations.get(label),
                "differs_in": _differs_in(self._first, study),
                "controllers": {
                    name: {
                        "verdict": result.verdict,
                        "missed": result.terminal.missed,
                        "diverged": result.diverged,
                        "cost": result.cost,
                        "joint": result.joint,
                        "joint_input": result.joint_input,
                        "metrics": {key: m.estimate for key, m in result.metrics.items()},
                        "difference": self._differences.get((label, name)),
                    }
                    for name, result in study.results.items()
                },
            }
            for label, study in self._studies.items()
        ]
        return plain({"confidence": self._first.confidence, "studies": studies})

    def __str__(self) -> str:
        kinds = {on for s in self._studies.values() for on in s.problem.halfspaces.on_input}
        rates = [self._rates("input" if on else "state") for on in sorted(kinds)]
        notes = "\n".join(paragraph(note, "- ") for note in self._notes())
        return "\n\n".join([self._overview(), *rates, self._costs(), *self._metrics(), notes])

    def _overview(self) -> str:
        rows = [
            [
                label,
                study.problem.name,
                f"{study.trials:,}",
                str(study.seed),
                ", ".join(_differs_in(self._first, study)),
            ]
            for label, study in self._studies.items()
        ]
        title = f"{len(rows)} studies, with {100 * self._first.confidence:g}% intervals"
        return grid(title, ["study", "scenario", "trials", "seed", "differs in"], rows)

    def _rates(self, on: str) -> str:
        rows = []
        for label, name, result in self._by_controller():
            rate, less = getattr(result, _RATES[on]), ""
            if found := self._differences.get((label, name)):
                less = "{:+.3g} ({:+.2g} to {:+.2g})".format(*getattr(found, _RATES[on]))
            cells = [verdict(rate), probability(rate.rate), interval(rate), less]
            rows.append([name, label, *cells])
        header = ["controller", "study", "verdict", "rate", "interval", "difference"]
        return grid(f"Runs that violate any {on} constraint, against the Boole bound", header, rows)

    def _costs(self) -> str:
        rows = []
        for label, name, result in self._by_controller():
            found = self._differences.get((label, name))
            less = plus_minus(beyond_rounding(found.cost, result.cost), "+") if found else ""
            worst = result.verdict if len(result.constraints) else ""
            missed = ", ".join(result.terminal.missed)
            rows.append([name, label, plus_minus(result.cost), less, worst, missed])
        header = ["controller", "study", "mean cost", "difference", "worst rate", "target missed"]
        return grid("Cost, and the verdicts", header, rows)

    def _metrics(self) -> list[str]:
        rows = []
        for key in dict.fromkeys(key for s in self._studies.values() for key in own_metrics(s)):
            for label, name, result in self._by_controller():
                if metric := result.metrics.get(key):
                    found = self._differences.get((label, name))
                    less = found.metrics.get(key) if found else None
                    text = plus_minus(beyond_rounding(less, metric.estimate), "+") if less else ""
                    tail = between(metric.quantile(0.99))
                    rows.append([key, name, label, plus_minus(metric.estimate), text, tail])
        header = ["metric", "controller", "study", "mean", "difference", "99th percentile"]
        return [grid("Metrics", header, rows)] if rows else []

    def _by_controller(self) -> Iterator[tuple[str, str, Result]]:
        for name in dict.fromkeys(n for study in self._studies.values() for n in study.results):
            for label, study in self._studies.items():
                if name in study.results:
                    yield label, name, study[name]

    def _notes(self) -> Iterator[str]:
        first = self._first
        yield f"A difference is from the same controller in {self._label}."
        for label, how in self._relations.items():
            study = self._studies[label]
            common = min(first.trials, study.trials)
            over = f", over the first {common:,}" * (
                how == "paired" and first.trials != study.trials
            )
            yield f"{label} {_RELATIONS[how].format(first=self._label)}{over}."
            if new := [f"`{name}`" for name in study.results if name not in first.results]:
                yield f"{self._label} lacks {', '.join(new)}, so `{first.baseline}` stands in."
            if "cost" in _differs_in(first, study):
                yield f"{label} has another cost function, so its costs measure something else."
        yield from shared_notes(self._studies, "In")


def _differs_in(first: Findings, other: Findings) -> list[str]:
    """The parts of the scenario and the options that are not those of `first`."""
    a, b = (
        {
            **without_labels(study.document),
            "solver": study.solver,
            "window": study.window,
            "importance": study.effective_trials is not None,
        }
        for study in (first, other)
    )
    return [key for key in a | b if a.get(key) != b.get(key) and key not in ("name", "description")]
