"""Views that several controllers' plots share."""

import numpy as np

from experiments.plots.geometry import hull
from smpc.linalg import Array

# Controllers share a view unless that would shrink one's picture by more than this.
_MOST_SHRINKAGE = 2.5


def shared(views: dict[str, Array], name: str) -> Array:
    """One view for the controllers whose own `views` have about the reach of `name`'s."""
    groups: list[dict[str, Array]] = []
    for other, view in views.items():
        group = next((group for group in groups if _alike([view, *group.values()])), None)
        if group is None:
            groups.append(group := {})
        group[other] = view
    return hull(next(list(group.values()) for group in groups if name in group))


def _alike(views: list[Array]) -> bool:
    return bool((np.diff(hull(views)) <= _MOST_SHRINKAGE * np.diff(views)).all())
