"""One trial's plan as it shrinks, as a GIF."""

import io

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from experiments.findings import Findings
from experiments.plots import choose
from experiments.plots.forecast import can_forecast, draw_forecast, forecast_view
from experiments.plots.limits import thin
from smpc import InputError
from smpc.arguments.checks import choice, whole_number

_MOST_FRAMES = 61
_MILLISECONDS = 7000
_LAST_FRAME_MILLISECONDS = 1500


def replanning(study: Findings, controller: str | bool) -> str:
    """The controller to animate. For True, `shrinking` or else the first that re-solves."""
    if isinstance(controller, str):
        return choice("animate", controller, tuple(study.results))
    names = [name for name, result in study.results.items() if result.solves["total"]]
    if not names:
        raise InputError("animate", "no controller of this study re-solves, so no plan shrinks")
    return "shrinking" if "shrinking" in names else names[0]


def animation(study: Findings, controller: str, trial: int, states: choose.Pair | None) -> bytes:
    """A GIF of the forecasts that `controller` makes in one trial."""
    problem = study.problem
    wanted = choose.state_scenes(problem) if states is None else []
    usable = (scene for scene in wanted if can_forecast(problem, scene))
    chosen = next(usable, choose.scene(problem, choose.states(problem, states)))
    if whole_number("trial", trial, 0) >= study.trials:
        raise InputError("trial", f"must be below the study's {study.trials:,} trials, got {trial}")
    replay = study.replay(controller, trial)
    if not replay.forecasts:
        raise InputError("animate", f"{controller!r} makes no forecasts; name one that re-solves")
    view, frames = forecast_view(problem, replay, chosen), []
    figure = Figure(figsize=(4.8, 4.1), layout="constrained")
    ax = figure.add_subplot()
    for k in thin(np.arange(problem.horizon + 1), _MOST_FRAMES):
        ax.clear()
        draw_forecast(ax, problem, replay, k, chosen, view, controller)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=150)
        frames.append(Image.open(buffer).convert("RGB"))
        # The first frame's layout holds for the rest, so that the axes stand still.
        figure.set_layout_engine("none")
    durations = [min(500, _MILLISECONDS // len(frames))] * (len(frames) - 1)
    durations.append(_LAST_FRAME_MILLISECONDS)
    buffer = io.BytesIO()
    frames[0].save(
        buffer, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    return buffer.getvalue()
