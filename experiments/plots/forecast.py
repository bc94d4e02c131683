"""One moment of one trial: the path so far, and what the controller predicts from there."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from experiments.findings import Replay
from experiments.plots import style
from experiments.plots.geometry import hull
from experiments.plots.sample import Sample
from experiments.plots.trajectories import draw_states, state_view
from smpc import Problem
from smpc.linalg import Array


def draw_forecast(
    ax: Axes, problem: Problem, replay: Replay, k: int, states: list[int], view: Array, name: str
) -> None:
    """Draw the trial up to step `k`, and the forecast made there."""
    title = f"{style.short(name)}: step {k} of {problem.horizon}"
    sample = replace(_forecast(replay, k), paths=np.empty((0, *replay.states.shape)))
    draw_states(ax, problem, sample, states, view, title)
    past = replay.states[: k + 1, states].T
    x, y = past if len(states) == 2 else (np.arange(k + 1), past[0])
    path = ax.plot(x, y, "o-", color=style.GREY, linewidth=1.3, markersize=3, zorder=7)[0]
    entries = {name: handle for name, handle in style.legend_entries(ax).items() if name != "start"}
    style.legend_below(ax, {"the trial so far": path} | entries)


def forecast_view(problem: Problem, replay: Replay, states: list[int]) -> Array:
    """One view that holds the whole trial and every forecast."""
    views = [state_view(problem, _forecast(replay, k), states) for k in range(problem.horizon + 1)]
    return hull(views)


def _forecast(replay: Replay, k: int) -> Sample:
    """The forecast of step `k` over all steps, NaN where it says nothing. At the end, the state."""
    steps, n = replay.states.shape
    means, covariances = np.full((steps, n), np.nan), np.full((steps, n, n), np.nan)
    last = (replay.states[-1:], np.zeros((1, n, n)))
    predicted, spread = replay.forecasts[k] if k < len(replay.forecasts) else last
    means[k : k + len(predicted)], covariances[k : k + len(predicted)] = predicted, spread
    return Sample(replay.states[None], means, covariances, "planned")
