"""The tables and matrix files that a scenario names. None of them can run code."""

from experiments.scenario.files.arrays import Files
from experiments.scenario.files.references import is_reference
from experiments.scenario.files.selection import Axes
from experiments.scenario.files.spacing import warn_of_other_steps

__all__ = ["Axes", "Files", "is_reference", "warn_of_other_steps"]
