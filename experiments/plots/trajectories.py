"""States, inputs and the other signals, with their spread and their constraints."""

from matplotlib.axes import Axes

from experiments.findings import Findings
from experiments.plots import choose, style
from experiments.plots.plane import draw_plane, plane_view
from experiments.plots.sample import PATHS, Sample, planned, sampled
from experiments.plots.timeline import draw_timeline, timeline_view
from experiments.plots.views import shared
from experiments.tables.signals import Signal, signal_of
from smpc import InputError, Plan, Problem
from smpc.arguments.checks import choice
from smpc.linalg import Array


def plot_plan(
    problem: Problem,
    plan: Plan,
    *,
    states: choose.Pair | None = None,
    signal: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a plan's mean and 3σ ellipses, with the constraints, obstacles and target.

    Parameters
    ----------
    states : list of names or indices, optional
        Two give their plane, and one is drawn against the step. By default the plane of the
        obstacles, or else the one that holds the most half-spaces. Where no half-space spans two
        states, it is the path of a vehicle that has a target.
    signal : str, optional
        In place of `states`, one signal against time, as in `plot_signal`.

    Examples
    --------
    >>> from experiments import load_scenario, plots
    >>> from smpc import solve
    >>> problem = load_scenario("double-integrator").problem
    >>> plots.plot_plan(problem, solve(problem)).figure.savefig("plan.pdf")
    """
    if plan.means.shape != (shape := (problem.horizon + 1, problem.model.n_states)):
        raise InputError("plan", f"has means of shape {plan.means.shape}; the problem has {shape}")
    if signal is None:
        scene = choose.scene(problem, choose.states(problem, states))
        return draw_plan(problem, plan, scene, time=False, ax=ax)
    if states is not None:
        raise InputError("signal", "give either signal or states, not both")
    return draw_plan(problem, plan, choose.signal(problem, signal), ax=ax)


def plot_trajectories(
    study: Findings,
    controller: str | None = None,
    *,
    states: choose.Pair | None = None,
    moments: str = "sampled",
    paths: int = PATHS,
    ax: Axes | None = None,
) -> Axes:
    """Draw one controller's trials with their mean and 3σ ellipses, constraints and obstacles.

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

    Examples
    --------
    >>> from experiments import plots, run_study
    >>> study = run_study("double-integrator", controllers=["solve-once"], trials=200)
    >>> plots.plot_trajectories(study, states=[0, 1]).figure.savefig("trajectories.pdf")
    """
    scene = choose.scene(study.problem, choose.states(study.problem, states))
    return Trials(study, scene, moments, paths, time=False).draw(controller, ax=ax)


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
    i = choose.entry("input", input, study.problem.model.input_names)
    scene = signal_of(study.problem, "input", i)
    return Trials(study, scene, moments, paths, time=False).draw(controller, ax=ax)


def plot_signal(
    study: Findings,
    controller: str | None = None,
    *,
    signal: str | None = None,
    moments: str = "sampled",
    paths: int = PATHS,
    ax: Axes | None = None,
) -> Axes:
    """Draw one signal with its limits and its reference, against time in the model's `dt`.

    Parameters
    ----------
    signal : str, optional
        A state, an input, an output, an input's rate such as "Δsteer", or a total such as
        "Σ heater". By default the first that has a limit. For the rest see `plot_trajectories`.

    Examples
    --------
    >>> from experiments import plots, run_study
    >>> study = run_study("double-integrator", controllers=["solve-once"], trials=200)
    >>> plots.plot_signal(study, signal="velocity").figure.savefig("signal.pdf")
    """
    scene = choose.signal(study.problem, signal)
    return Trials(study, scene, moments, paths).draw(controller, ax=ax)


def scene_view(problem: Problem, sample: Sample, scene: choose.Scene, time: bool) -> Array:
    """The view of one signal `(2,)` or of a plane `(2, 2)`."""
    if isinstance(scene, Signal):
        return timeline_view(problem, sample, scene, time)
    return plane_view(problem, sample, scene)


def draw_scene(
    ax: Axes,
    problem: Problem,
    sample: Sample,
    scene: choose.Scene,
    view: Array,
    title: str,
    time: bool,
) -> Axes:
    """Draw one signal against time or the step, or two states in their plane."""
    if isinstance(scene, Signal):
        return draw_timeline(ax, problem, sample, scene, view, title, time)
    draw_plane(ax, problem, sample, scene, view, title)
    return ax


def draw_plan(
    problem: Problem, plan: Plan, scene: choose.Scene, *, time: bool = True, ax: Axes | None = None
) -> Axes:
    sample = planned(problem, plan, choose.kind(scene))
    view = scene_view(problem, sample, scene, time)
    return draw_scene(style.axes(ax), problem, sample, scene, view, style.short(problem.name), time)


class Trials:
    """One scene of a study. Controllers of about the same reach share a view, to compare."""

    def __init__(
        self,
        study: Findings,
        scene: choose.Scene,
        moments: str = "sampled",
        paths: int = PATHS,
        *,
        time: bool = True,
    ) -> None:
        self._study, self._scene, self._time = study, scene, time
        self._moments = choice("moments", moments, ("sampled", "planned"))
        self._samples = {
            name: sampled(study, result, choose.kind(scene), moments, paths)
            for name, result in study.results.items()
        }
        self._views = {
            name: scene_view(study.problem, sample, scene, time)
            for name, sample in self._samples.items()
        }

    def draw(self, controller: str | None, *, ax: Axes | None = None) -> Axes:
        problem, result = self._study.problem, choose.result(self._study, controller)
        if self._moments == "planned" and result.plan is None:
            raise InputError("moments", f"{result.name!r} has no plan; ask for 'sampled'")
        sample, view = self._samples[result.name], shared(self._views, result.name)
        title = style.short(result.name)
        ax = draw_scene(style.axes(ax), problem, sample, self._scene, view, title, self._time)
        if self._time and isinstance(self._scene, Signal):
            style.date_axis(ax, self._study, style.clock(problem, True).dt)
        return ax
