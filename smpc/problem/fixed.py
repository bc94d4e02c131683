"""The record of what `solve` has fixed to make a problem convex."""

from typing import NamedTuple

from smpc.linalg import Array, Indices
from smpc.models.integration import Accuracy
from smpc.models.nonlinear import NonlinearModel


class Fixed(NamedTuple):
    """Each choice is None until a step of the outer loop makes it."""

    model: NonlinearModel | None = None  # linearised along the plan
    route: Array | None = None  # (p, 3): the normal of each obstacle's row
    risks: Array | None = None  # (p,): each half-space's, with the joint risks shared out
    pinned: Indices | None = None  # the terminal mean's states, less those that the rest imply
    thrusts: Array | None = None  # (N, groups): the √E‖u‖² at which fuel's quadratic bound is tight
    blind: bool = False  # whether the plan must do without measurements

    # What it took, as a `Plan` reports it
    gap: float | None = None
    solves: int = 0
    linearizations: int = 0
    accuracy: Accuracy | None = None  # where the model's integration was checked

    def differs_from(self, other: "Fixed") -> bool:
        """Whether any choice is another."""
        choices = "model", "route", "risks", "pinned", "thrusts", "blind"
        return any(getattr(self, key) is not getattr(other, key) for key in choices)
