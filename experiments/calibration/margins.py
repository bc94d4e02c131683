"""A scenario whose margins on the states are all a multiple of its own."""

import copy
import dataclasses

import numpy as np

from experiments.scenario import Scenario, scenario_from_document
from smpc import InputError, Problem
from smpc.problem.risks import risk_table
from smpc.problem.statement import entries_of
from smpc.problem.tightening import margin, tail

# A smaller factor leaves no margin to speak of, and a risk must stay under ½.
LEAST_FACTOR = 0.02
LEAST_RISK, MOST_RISK = 1e-30, 0.499


class Margins:
    """Scales the margins z of the constraints on states and outputs, and of the obstacles.

    `allocated` is the scenario's problem with its risks shared out, which fixes their proportions.
    """

    def __init__(self, scenario: Scenario, allocated: Problem) -> None:
        self._scenario, self._problem, rows = scenario, allocated, allocated.halfspaces
        self._names = set(rows.name[~rows.on_input].tolist())
        if not self._names:
            raise InputError(
                "scenario", "has no constraint on a state, an output or an obstacle to calibrate"
            )
        # On the way to a step, an obstacle's row has a half-space at either end.
        self._ends = 1 + np.array([False, *(s.between_steps for s in rows.shapes)])[rows.shape + 1]
        self._z = margin(rows.risk / self._ends, rows.tightening)
        most = margin(np.full(len(rows), LEAST_RISK), rows.tightening) / self._z
        self.most_factor = float(np.clip(most[~rows.on_input].min(), 1, 100))

    def scaled(self, factor: float) -> Scenario:
        """Its risks have four digits, so that what is validated is what a file would hold."""
        exact = tail(factor * self._z, self._problem.halfspaces.tightening).clip(None, MOST_RISK)
        risks = np.array([float(f"{risk:.4g}") for risk in exact])
        document = copy.deepcopy(self._scenario.document)
        written = [*document.get("constraints", []), *document.get("obstacles", [])]
        for entry, own in zip(written, entries_of(self._problem), strict=True):
            if own.name in self._names:
                table = risk_table(self._problem, own, risks)
                entry.pop("joint_risk", None)
                entry.pop("allocation", None)
                entry["risk"] = table.tolist() if np.ptp(table) else float(table.flat[0])
        rebuilt = scenario_from_document(document, self._scenario._dynamics)
        coded = self._scenario._dynamics is not None or "model" in document["plant"]
        return rebuilt if coded else dataclasses.replace(rebuilt, plant=self._scenario.plant)
