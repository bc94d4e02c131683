"""Find the margins at which a closed loop just meets a joint risk, on the plant as it is."""

from experiments.calibration.outcome import Calibration
from experiments.calibration.procedure import calibrate

__all__ = ["Calibration", "calibrate"]
