"""What to do at each step, given the measurement. Each class meets `smpc.Controller`."""

from controllers.fixed import OpenLoop, SafeOpenLoop, SolveOnce
from controllers.recover import ShrinkingRecover
from controllers.reset import ShrinkingReset
from controllers.shrinking import Shrinking
from controllers.tube import Tube

__all__ = [
    "OpenLoop",
    "SafeOpenLoop",
    "Shrinking",
    "ShrinkingRecover",
    "ShrinkingReset",
    "SolveOnce",
    "Tube",
]
