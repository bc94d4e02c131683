"""One moment of one trial: the path so far, and what the controller predicts from there."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from experiments.findings import Replay
from experiments.plots import choose, style
from experiments.plots.geometry import hull
from experiments.plots.sample import Sample
from experiments.plots.trajectories import draw_scene, scene_view
from experiments.tables.signals import Signal
from smpc import Problem
from smpc.linalg import Array, apply, transpose


def can_forecast(problem: Problem, scene: choose.Scene) -> bool:
    """Forecasts are of the states, which also give the outputs that have no D."""
    outputs = problem.model.outputs
    direct = outputs is not None and outputs.D is not None and outputs.D.any()
    return choose.kind(scene) == "state" or (choose.kind(scene) == "output" and not direct)


def draw_forecast(
    ax: Axes, problem: Problem, replay: Replay, k: int, scene: choose.Scene, view: Array, name: str
) -> None:
    """Draw the trial up to step `k`, and the forecast made there."""
    title = f"{style.short(name)}: step {k} of {problem.horizon}"
    sample = _forecast(problem, replay, k, scene)
    draw_scene(ax, problem, replace(sample, paths=sample.paths[:0]), scene, view, title, True)
    past = sample.paths[0, : k + 1]
    if isinstance(scene, Signal):
        x, y = style.clock(problem, True).dt * np.arange(len(past)), past[:, scene.entry]
    else:
        x, y = past[:, scene].T
    path = ax.plot(x, y, "o-", color=style.GREY, linewidth=1.3, markersize=3, zorder=7)[0]
    entries = {name: handle for name, handle in style.legend_entries(ax).items() if name != "start"}
    style.legend_below(ax, {"the trial so far": path} | entries)


def forecast_view(problem: Problem, replay: Replay, scene: choose.Scene) -> Array:
    """One view that holds the whole trial and every forecast."""
    forecasts = (_forecast(problem, replay, k, scene) for k in range(problem.horizon + 1))
    return hull([scene_view(problem, sample, scene, True) for sample in forecasts])


def _forecast(problem: Problem, replay: Replay, k: int, scene: choose.Scene) -> Sample:
    """The forecast of step `k` over all steps, NaN where it says nothing. At the end, the state."""
    steps, n = replay.states.shape
    means, covariances = np.full((steps, n), np.nan), np.full((steps, n, n), np.nan)
    last = (replay.states[-1:], np.zeros((1, n, n)))
    predicted, spread = replay.forecasts[k] if k < len(replay.forecasts) else last
    means[k : k + len(predicted)], covariances[k : k + len(predicted)] = predicted, spread
    if choose.kind(scene) == "state" or problem.model.outputs is None:
        return Sample(replay.states[None], means, covariances, "planned")
    C = problem.model.outputs.C
    path, means = apply(C, replay.states[: len(C)]), apply(C, means[: len(C)])
    return Sample(path[None], means, C @ covariances[: len(C)] @ transpose(C), "planned")
