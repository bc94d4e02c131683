"""Which figures a study's report holds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments import plots
from experiments.findings import Findings
from experiments.plots import choose
from experiments.plots.limits import within
from smpc import Plan, Problem

# Each panel takes time to draw, so the report keeps to the first few of each kind.
MOST_RATES, MOST_PLANES, MOST_MARGINS, MOST_INPUTS = 6, 2, 2, 3
# On a desktop, the page sets two wide panels in a row, or four narrow ones.
WIDE, NARROW = (4.6, 3.1), (3.5, 2.8)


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
    planes = choose.planes(problem) if states is None else [choose.states(problem, states)]
    planes = planes[:MOST_PLANES]
    names = [" and ".join(problem.model.state_names[i] for i in plane) for plane in planes]
    paths = {name: {"states": plane} for name, plane in zip(names, planes, strict=True)}
    inputs = {name: {"input": name} for name in problem.model.input_names[:MOST_INPUTS]}
    margins = {name: {"constraint": name} for name in _unseen(study, planes)[:MOST_MARGINS]}
    return {
        "joint": _joint(study),
        "rates": _rates(study),
        "trajectories": _each(study, "trajectories", plots.plot_trajectories, paths, WIDE),
        "margins": _each(study, "margins", plots.plot_margins, margins),
        "inputs": _each(study, "inputs", plots.plot_inputs, inputs, (3.5, 2.3)),
        "terminal": _each(study, "terminal", plots.plot_terminal, {names[0]: paths[names[0]]}),
        "costs": _costs(study),
    }


def plan_chart(problem: Problem, plan: Plan) -> Chart:
    """A plan's states and inputs, with no trials."""
    planes = choose.planes(problem)[:MOST_PLANES]
    panels: list[Any] = [partial(plots.plot_plan, problem, plan, states=plane) for plane in planes]
    return Chart("plan", "The plan", panels, WIDE)


def _each(
    study: Findings,
    stem: str,
    plot: Callable[..., Axes],
    subjects: dict[str, dict[str, Any]],
    size: tuple[float, float] = NARROW,
) -> list[Chart]:
    """One figure for each subject, with one panel for each controller."""
    return [
        Chart(
            f"{stem}-{number}" if number > 1 else stem,
            f"{stem.capitalize()}: {subject}",
            [partial(plot, study, controller, **options) for controller in study.results],
            size,
        )
        for number, (subject, options) in enumerate(subjects.items(), 1)
    ]


def _joint(study: Findings) -> list[Chart]:
    kinds = ["input" if on else "state" for on in np.unique(study.problem.halfspaces.on_input)]
    panels: list[Any] = [partial(plots.plot_joint_rates, study, on=on) for on in kinds]
    description = "Joint violation rates against the Boole bound"
    return [Chart("joint-rates", description, panels, _rows_size(study))] if panels else []


def _rates(study: Findings) -> list[Chart]:
    """A panel for each constraint, or one for all where there are too many."""
    names: list[Any] = [constraint.name for constraint in study.problem.constraints]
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


def _unseen(study: Findings, planes: list[list[int]]) -> list[str]:
    """The constraints that no one figure of states, nor the figures of inputs, shows whole."""
    rows, model = study.problem.halfspaces, study.problem.model
    inputs = range(model.n_states, model.n_states + min(model.n_inputs, MOST_INPUTS))
    views = [within(rows, plane) for plane in planes]
    views.append(np.any([within(rows, [column]) for column in inputs], axis=0))
    names = [constraint.name for constraint in study.problem.constraints]
    return [name for name in names if not any(view[rows.name == name].all() for view in views)]
