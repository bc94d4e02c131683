"""Scenario files: a problem and its true plant, in TOML or JSON."""

from experiments.scenario.building import solving
from experiments.scenario.describing import problem_document
from experiments.scenario.loading import (
    BUNDLED,
    STARTER,
    Scenario,
    load_scenario,
    scenario_from_document,
    scenario_of,
)

__all__ = [
    "BUNDLED",
    "STARTER",
    "Scenario",
    "load_scenario",
    "problem_document",
    "scenario_from_document",
    "scenario_of",
    "solving",
]
