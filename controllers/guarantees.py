"""When a tightening's bound applies to the noise that the plant really has."""

from smpc import Problem
from smpc.checks import choice

# From the narrowest class of noise to the widest. All are white with the model's covariance.
NOISE_CLASSES = ("gaussian", "unimodal", "any")
_WIDEST = {"gaussian": "gaussian", "unimodal": "unimodal", "cantelli": "any"}


def tightening_caveats(problem: Problem, noise: str) -> list[str]:
    """One sentence for each constraint whose tightening assumes more than `noise` gives."""
    width = NOISE_CLASSES.index(choice("noise", noise, NOISE_CLASSES))
    return [
        f"`{entry.name}` is tightened for {entry.tightening} noise, which this noise is not"
        for entry in problem.constraints
        if NOISE_CLASSES.index(_WIDEST[entry.tightening]) < width
    ]
