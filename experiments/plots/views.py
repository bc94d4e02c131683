"""Views that several controllers' plots share."""

from collections.abc import Callable

import numpy as np

from experiments.findings import Findings, Result
from experiments.plots.geometry import hull
from experiments.plots.sample import Sample, sampled
from smpc.linalg import Array

# Controllers share a view unless that would shrink one's picture by more than this.
_MOST_SHRINKAGE = 2.5


def shared(
    study: Findings, result: Result, sample: Sample, on: str, view_of: Callable[[Sample], Array]
) -> Array:
    """One view for all controllers of about the same reach, so that their plots compare."""
    groups: list[dict[str, Array]] = []
    for name, other in study.results.items():
        moments = "sampled" if sample.count or other.plan is None else "planned"
        shown = sample if other is result else sampled(study, other, on, moments, len(sample.paths))
        view = view_of(shown)
        group = next((group for group in groups if _alike([view, *group.values()])), None)
        if group is None:
            groups.append(group := {})
        group[name] = view
    return hull(next(list(group.values()) for group in groups if result.name in group))


def _alike(views: list[Array]) -> bool:
    return bool((np.diff(hull(views)) <= _MOST_SHRINKAGE * np.diff(views)).all())
