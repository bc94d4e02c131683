"""What a calibration returns."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.findings import Estimate
from experiments.scenario import Scenario
from experiments.scenario.writing import write_document
from experiments.tables.grid import grid, paragraph, plus_minus, probability
from experiments.tables.summary import plain
from smpc.problem.statement import entries_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration:
    """Margins that meet a joint risk on one plant. `print` gives it in words.

    Attributes
    ----------
    scenario : Scenario
        With the calibrated risks.
    controller : str
    target : float
    factor : float
        On every margin z of the states, outputs and obstacles.
    rate, upper : float
        The joint rate, and a one-sided bound on it that is at most `target`.
    exact : bool
        Whether these are the exact probability. Otherwise they are from the fresh trials.
    confidence : float
        That `upper` holds, over all the `validations` together.
    trials, violations, validations : int
        Of the last validation, and how many it took.
    cost : Estimate
    cost_change : Estimate or None
        Against the scenario's own risks on the same noise. None if those are infeasible.
    own_rate : float or None
        The joint rate at the scenario's own risks.
    own_bound : float
        Their Boole bound.
    """

    scenario: Scenario
    controller: str
    target: float
    factor: float
    rate: float
    upper: float
    exact: bool
    confidence: float
    trials: int
    violations: int
    validations: int
    cost: Estimate
    cost_change: Estimate | None
    own_rate: float | None
    own_bound: float

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Save the scenario with its calibrated risks, as a new .toml or .json file."""
        return write_document(self.scenario.document, path)

    def summary(self) -> dict[str, Any]:
        """As plain data. `risks` has the least and the greatest of each calibrated entry."""
        facts = {key: value for key, value in vars(self).items() if key != "scenario"}
        return plain({"scenario": self.scenario.problem.name, **facts, "risks": self._risks()})

    def _risks(self) -> dict[str, tuple[float, float]]:
        problem = self.scenario.problem
        names = problem.halfspaces.name[~problem.halfspaces.on_input]
        entries = ((e.name, e.risk) for e in entries_of(problem) if e.name in names)
        return {name: (float(r.min()), float(r.max())) for name, r in entries if r is not None}

    def __repr__(self) -> str:
        name, rate, upper = (
            self.scenario.problem.name,
            probability(self.rate),
            probability(self.upper),
        )
        evidence = (
            f"The joint rate is exactly {rate}."
            if self.exact
            else (
                f"In {self.trials:,} fresh trials the joint rate is {rate}, and at most {upper} "
                f"with {100 * self.confidence:g}% confidence."
            )
        )
        lines = [
            f"{name}: `{self.controller}` meets a joint risk of {self.target:g} with margins "
            f"{self.factor:.3g} times the scenario's.",
            evidence,
        ]
        if self.cost_change is None or self.own_rate is None:
            lines.append("The scenario's own risks are infeasible.")
        else:
            bound, own = probability(self.own_bound), probability(self.own_rate)
            verb = "saves" if self.cost_change.mean < 0 else "costs"
            change, cost = plus_minus(self.cost_change).lstrip("-"), plus_minus(self.cost)
            lines += [
                f"The scenario's own risks have a Boole bound of {bound}, and a rate of {own}.",
                f"Against them it {verb} {change} a run, for a mean cost of {cost}.",
            ]
        rows = [
            [name, f"{low:g}" + f" to {high:g}" * (high > low)]
            for name, (low, high) in self._risks().items()
        ]
        return "\n".join(
            [*map(paragraph, lines), "", grid("Calibrated risks", ["constraint", "risk"], rows)]
        )
