"""Closed-loop Monte Carlo studies: `run_study` a scenario, print it, `load_study` it later."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.calibration import Calibration, calibrate
    from experiments.findings import Result
    from experiments.runner import run_study
    from experiments.scenario import Scenario, load_scenario
    from experiments.study import Study, load_study
    from experiments.sweep import Sweep, run_sweep

__all__ = [
    "Calibration",
    "Result",
    "Scenario",
    "Study",
    "Sweep",
    "calibrate",
    "load_scenario",
    "load_study",
    "run_study",
    "run_sweep",
]

# Imported on first use, so that `smpc --help` does not wait for NumPy and Numba.
_MODULES = {
    "Calibration": "calibration",
    "Result": "findings",
    "Scenario": "scenario",
    "Study": "study",
    "Sweep": "sweep",
    "calibrate": "calibration",
    "load_scenario": "scenario",
    "load_study": "study",
    "run_study": "runner",
    "run_sweep": "sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
