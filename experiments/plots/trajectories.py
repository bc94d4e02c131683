"""Trajectories and inputs, with their spread and their constraints."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from experiments.findings import Findings, Result
from experiments.plots import choose, style
from experiments.plots.geometry import hull
from experiments.plots.plane import draw_plane, plane_view
from experiments.plots.sample import PATHS, Sample, planned, sampled
from experiments.plots.timeline import draw_timeline, timeline_view
from smpc import InputError, Plan, Problem
from smpc.linalg import Array

# Controllers share a view unless that would shrink one's picture by more than this.
_MOST_SHRINKAGE = 2.5


def plot_plan(
    problem: Problem, plan: Plan, *, states: choose.Pair | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a plan's mean and 3σ ellipses, with the constraints and the target of `problem`.

    Parameters
    ----------
    states : list of names or indices, optional
        Two give their plane, and one is drawn against the step. By default the plane that holds
        the most half-spaces.
    """
    if plan.means.shape != (shape := (problem.horizon + 1, problem.model.n_states)):
        raise InputError("plan", f"has means of shape {plan.means.shape}; the problem has {shape}")
    chosen, sample = choose.states(problem, states), planned(plan)
    view = state_view(problem, sample, chosen)
    return draw_states(style.axes(ax), problem, sample, chosen, view, style.short(problem.name))


def plot_trajectories(
    study: Findings,
    controller: str | None = None,
    *,
    states: choose.Pair | None = None,
    moments: str = "sampled",
    paths: int = PATHS,
    ax: Axes | None = None,
) -> Axes:
    """Draw one controller's trials with their mean and 3σ ellipses, and the constraints.

    Parameters
    ----------
    controller : str, optional
        By default `shrinking`, or else the study's last.
    states : list of names or indices, optional
        As in `plot_plan`.
    moments : "sampled" or "planned"
        Whether the mean and the ellipses are those of the closed loop or of the first plan.
    paths : int
        The most trials to draw.
    """
    problem, result = study.problem, choose.result(study, controller)
    chosen = choose.states(problem, states)
    sample = sampled(study, result, "state", moments, paths)
    view = _shared(study, result, sample, "state", lambda s: state_view(problem, s, chosen))
    return draw_states(style.axes(ax), problem, sample, chosen, view, style.short(result.name))


def plot_inputs(
    study: Findings,
    controller: str | None = None,
    *,
    input: int | str = 0,
    moments: str = "sampled",
    paths: int = PATHS,
    ax: Axes | None = None,
) -> Axes:
    """Draw one `input`, given by name or index, against the step. See `plot_trajectories`."""
    problem, result = study.problem, choose.result(study, controller)
    i = choose.entry("input", input, problem.model.input_names)
    sample = sampled(study, result, "input", moments, paths)
    view = _shared(study, result, sample, "input", lambda s: timeline_view(problem, s, "input", i))
    ax = style.axes(ax)
    draw_timeline(ax, problem, sample, "input", i, view, style.short(result.name))
    return ax


def state_view(problem: Problem, sample: Sample, states: list[int]) -> Array:
    """The view of one state `(2,)` or of two `(2, 2)`."""
    if len(states) == 1:
        return timeline_view(problem, sample, "state", states[0])
    return plane_view(problem, sample, states)


def draw_states(
    ax: Axes, problem: Problem, sample: Sample, states: list[int], view: Array, title: str
) -> Axes:
    """Draw one state against the step, or two in their plane."""
    if len(states) == 1:
        draw_timeline(ax, problem, sample, "state", states[0], view, title)
    else:
        draw_plane(ax, problem, sample, states, view, title)
    return ax


def _shared(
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
