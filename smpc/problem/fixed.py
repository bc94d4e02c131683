"""The record of what `solve` has fixed to make a problem convex."""

from typing import NamedTuple

from smpc.linalg import Array
from smpc.models.nonlinear import NonlinearModel


class Fixed(NamedTuple):
    """Each choice is None until a step of the outer loop makes it."""

    model: NonlinearModel | None = None  # linearised along the plan
    route: Array | None = None  # (p, 3): the normal of each obstacle's row
    risks: Array | None = None  # (p,): each half-space's, with the joint risks shared out

    # What it took, as a `Plan` reports it
    gap: float | None = None
    solves: int = 0
    linearizations: int = 0

    def differs_from(self, other: "Fixed") -> bool:
        """Whether any choice is another."""
        return any(
            getattr(self, key) is not getattr(other, key) for key in ("model", "route", "risks")
        )
