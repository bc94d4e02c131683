"""Scenario files: a problem and its true plant, in TOML or JSON."""

from experiments.scenario.building import in_file_terms
from experiments.scenario.describing import problem_document
from experiments.scenario.loading import (
    BUNDLED,
    Scenario,
    load_scenario,
    scenario_from_document,
)

__all__ = [
    "BUNDLED",
    "Scenario",
    "in_file_terms",
    "load_scenario",
    "problem_document",
    "scenario_from_document",
]
