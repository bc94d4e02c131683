"""The built-in controllers, by the names that studies and the command line use."""

from collections.abc import Callable

from controllers.fixed import OpenLoop, SafeOpenLoop, SolveOnce
from controllers.recover import ShrinkingRecover
from controllers.reset import ShrinkingReset
from controllers.shrinking import Shrinking
from controllers.tube import Tube
from smpc import Controller, Problem
from smpc.arguments.checks import choice

# It shares out joint risks in its own way, so it is given the problem as stated.
SAFE_OPEN_LOOP = "open-loop-safe"
# Each builder, and the options that it takes.
_BUILDERS: dict[str, tuple[Callable[..., Controller], tuple[str, ...]]] = {
    "open-loop": (OpenLoop, ()),
    SAFE_OPEN_LOOP: (SafeOpenLoop, ("solver",)),
    "solve-once": (SolveOnce, ("solver",)),
    "shrinking": (Shrinking, ("solver",)),
    "shrinking-recover": (ShrinkingRecover, ("solver",)),
    "shrinking-reset": (ShrinkingReset, ("solver", "window")),
    "tube": (Tube, ("solver", "window")),
}
NAMES = tuple(_BUILDERS)
WINDOWED = tuple(name for name, (_, options) in _BUILDERS.items() if "window" in options)


def build(
    name: str, problem: Problem, *, solver: str = "auto", window: int | None = None
) -> Controller:
    """The controller called `name`, given whichever of the study's options apply to it."""
    builder, takes = _BUILDERS[choice("controllers", name, NAMES)]
    options = {"solver": solver, "window": window}
    return builder(problem, **{option: options[option] for option in takes})
