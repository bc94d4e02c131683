"""Which figures a study's report holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments import plots
from experiments.findings import Findings
from experiments.plots import choose
from experiments.plots.issues import forecast_names
from experiments.plots.limits import within
from experiments.plots.trajectories import Trials, draw_plan
from experiments.tables.signals import Signal, unknown_names
from smpc import Plan, Problem
from smpc.problem.statement import entries_of

# Each panel takes time to draw, so the report keeps to the first few of each kind.
MOST_RATES, MOST_STATES, MOST_PLANES, MOST_MARGINS, MOST_INPUTS, MOST_UNKNOWN = 6, 4, 2, 3, 4, 3
# On a desktop, the page sets two wide panels in a row, or four narrow ones.
WIDE, NARROW, LOW = (4.6, 3.1), (3.5, 2.8), (3.5, 2.3)

Subjects = Sequence[tuple[str, Callable[..., Axes]]]
"""What each figure is of, in words, and what draws it for one controller."""


@dataclass(frozen=True)
class Chart:
    """A figure of one or more panels that share a legend.

    Attributes
    ----------
    name : str
        The stem of its files. It never holds a user's text.
    description : str
        What it shows, for a reader who cannot see it.
    panels : list of functions
        Each draws on its keyword argument `ax`.
    size : (width, height)
        Of one panel without the legend, in inches.
    """

    name: str
    description: str
    panels: list[Callable[..., Axes]]
    size: tuple[float, float]


def charts(study: Findings, states: choose.Pair | None) -> dict[str, list[Chart]]:
    """The figures of each section of the report."""
    problem = study.problem
    scenes, inputs = _scenes(problem, states), _inputs(problem)
    unseen = _unseen(problem, [*scenes, *inputs])[:MOST_MARGINS]
    unknown, final = unknown_names(problem)[:MOST_UNKNOWN], choose.final_states(problem, states)

    def trials(scenes: Sequence[choose.Scene]) -> Subjects:
        return [(_name(problem, scene), Trials(study, scene).draw) for scene in scenes]

    margins = [(c, partial(plots.plot_margins, study, constraint=c, time=True)) for c in unseen]
    estimates = [(d, partial(plots.plot_disturbance, study, disturbance=d)) for d in unknown]
    told: list[Any] = [
        partial(plots.plot_forecasts, study, i) for i in range(len(forecast_names(study)))
    ][:MOST_RATES]
    ends = [(_name(problem, final), partial(plots.plot_terminal, study, states=final))]
    return {
        "joint": _joint(study),
        "rates": _rates(study),
        "trajectories": _each(study, "trajectories", trials(scenes), WIDE),
        "margins": _each(study, "margins", margins),
        "inputs": _each(study, "inputs", trials(inputs), LOW),
        "disturbances": _each(study, "disturbances", estimates),
        "forecasts": [Chart("forecasts", "Forecasts over what happened", told, WIDE)]
        if told
        else [],
        "terminal": _each(study, "terminal", ends),
        "costs": _costs(study),
    }


def plan_chart(problem: Problem, plan: Plan) -> Chart:
    """A plan's states and inputs, with no trials."""
    scenes = [*_scenes(problem, None), *_inputs(problem)]
    # A plan has no moments of outputs that nothing refers to.
    known = [s for s in scenes if not isinstance(s, Signal) or s.column is not None]
    return Chart("plan", "The plan", [partial(draw_plan, problem, plan, s) for s in known], WIDE)


def left_out(problem: Problem, states: choose.Pair | None) -> list[str]:
    """The inputs, and the signals with limits, that have no figure. A long list is cut short."""
    scenes = [*_scenes(problem, states), *_inputs(problem)]
    columns = {
        i for scene in scenes for i in ([scene.column] if isinstance(scene, Signal) else scene)
    }
    wanted = dict.fromkeys(choose.limited(problem) + choose.input_scenes(problem))
    names = [signal.name for signal in wanted if signal.column not in columns]
    return names if len(names) <= 8 else [*names[:6], f"{len(names) - 6} more"]


def _scenes(problem: Problem, states: choose.Pair | None) -> list[choose.Scene]:
    if states is not None:
        return [choose.scene(problem, choose.states(problem, states))]
    scenes = choose.state_scenes(problem)
    planes = [scene for scene in scenes if not isinstance(scene, Signal)]
    return [*planes[:MOST_PLANES], *scenes[len(planes) :]][:MOST_STATES]


def _inputs(problem: Problem) -> list[Signal]:
    return sorted(choose.input_scenes(problem)[:MOST_INPUTS], key=lambda s: s.column or 0)


def _name(problem: Problem, scene: choose.Scene) -> str:
    if isinstance(scene, Signal):
        return scene.name
    return " and ".join(problem.model.state_names[i] for i in scene)


def _each(
    study: Findings,
    stem: str,
    subjects: Subjects,
    size: tuple[float, float] = NARROW,
) -> list[Chart]:
    """One figure for each subject, with one panel for each controller."""
    return [
        Chart(
            f"{stem}-{number}" if number > 1 else stem,
            f"{stem.capitalize()}: {subject}",
            [partial(plot, controller) for controller in study.results],
            size,
        )
        for number, (subject, plot) in enumerate(subjects, 1)
    ]


def _joint(study: Findings) -> list[Chart]:
    kinds = ["input" if on else "state" for on in np.unique(study.problem.halfspaces.on_input)]
    panels: list[Any] = [partial(plots.plot_joint_rates, study, on=on) for on in kinds]
    description = "Joint violation rates against the Boole bound"
    return [Chart("joint-rates", description, panels, _rows_size(study))] if panels else []


def _rates(study: Findings) -> list[Chart]:
    """A panel for each constraint and obstacle, or one for all where there are too many."""
    names: list[Any] = [entry.name for entry in entries_of(study.problem)]
    names = names if len(names) <= MOST_RATES else [None]
    panels: list[Any] = [partial(plots.plot_rates, study, constraint=name) for name in names]
    description = "Violation rate at each step against its bound"
    return [Chart("rates", description, panels, WIDE)] if panels else []


def _costs(study: Findings) -> list[Chart]:
    if len(study.results) < 2:
        return []
    panel = partial(plots.plot_costs, study)
    return [Chart("costs", "Paired cost differences", [panel], _rows_size(study))]


def _rows_size(study: Findings) -> tuple[float, float]:
    return WIDE[0], 1.1 + 0.28 * len(study.results)


def _unseen(problem: Problem, scenes: list[choose.Scene]) -> list[str]:
    """The entries that no one plane shows whole, nor the figures against time together."""
    rows = problem.halfspaces
    views = [within(rows, scene) for scene in scenes if not isinstance(scene, Signal)]
    columns = [s.column for s in scenes if isinstance(s, Signal) and s.column is not None]
    timed = np.any([np.zeros(len(rows), bool), *(within(rows, [c]) for c in columns)], axis=0)
    seen = [timed, *(view | timed for view in views)]
    names = [entry.name for entry in entries_of(problem)]
    return [name for name in names if not any(view[rows.name == name].all() for view in seen)]
