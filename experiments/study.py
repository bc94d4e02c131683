"""A `Study`, assembled from its chunks. A run and `load_study` both end here, and so agree."""

from __future__ import annotations

import functools
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers import registry
from experiments.findings import Driver, Findings, Limited, PerTrial, Rates, Replay, Result
from experiments.preparation import Preparation, own_risks, settled
from experiments.scenario import scenario_from_document
from experiments.scenario.forecasts import forecasts_of
from experiments.simulation.chunk import Chunk, in_blocks, join
from experiments.simulation.meter import free_names
from experiments.simulation.simulator import Simulator
from experiments.statistics.drivers import VIOLATION, drivers, outcome
from experiments.statistics.intervals import Moments
from experiments.statistics.metrics import MetricTally
from experiments.statistics.pooling import pooled_rates
from experiments.statistics.tally import Tally
from experiments.statistics.terminal import TerminalCheck
from experiments.storage.chunks import ChunkStore
from experiments.storage.corrections import miscounted, with_metrics
from experiments.storage.files import read_json
from experiments.storage.manifest import read_preparation
from experiments.storage.repeating import changed
from experiments.storage.resume import CHECKED_TRIALS, SUMMARY
from experiments.tables.frames import study_frame
from experiments.tables.latex import study_latex
from experiments.tables.summary import summarise
from experiments.tables.text import study_table
from plants.comparison import integrated_for
from smpc import InputError, Model, NonlinearModel
from smpc.arguments.checks import choice, whole_number
from smpc.linalg import Array
from smpc.lowering.lowered import lower

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

CONFIDENCE = 0.95
# Trials are summed this many at a time, or fewer where they would hold more than this many rows.
_BLOCK, _MOST_ROWS = 1000, 20_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Findings):
    """A closed-loop Monte Carlo study. `study[name]` is a `Result`, and `print` gives the table.

    Attributes
    ----------
    problem : Problem
        With its risks allocated.
    document : dict
        The resolved scenario.
    results : dict of Result
    infeasible : dict of str
        Why `open-loop-safe` has no result, where no fixed inputs keep the risks.
    trials, seed : int
    confidence : float
        The level of every interval.
    solver : str
    window : int or None
    baseline : str
        The controller that cost differences refer to.
    mismatch : tuple of str
        How the plant departs, or may depart, from the model. No guarantee covers that.
    noise_law : str or None
        The plant's noise, if it is not Gaussian. Each result's `caveats` say if that matters.
    effective_trials : float or None
        The effective sample size under importance sampling, and None under plain sampling.
    weights : (trials,) or None
        The importance weights, and None under plain sampling.
    parameters : dict of (trials,)
        The value that each trial drew, by name. All controllers met the same.
    warnings : tuple of str
        Reasons to distrust an estimate, such as degenerate weights.
    versions : dict of str
        Of Python and the packages that began the study.
    calendar : (float, float) or None
        As a `Scenario`'s.
    folder : Path or None

    Examples
    --------
    >>> from experiments import run_study
    >>> study = run_study("double-integrator", controllers=["solve-once"], trials=200)
    >>> study.trials, list(study.results)
    (200, ['solve-once'])
    >>> table = study.to_latex(caption="Rates in closed loop", label="tab:rates")
    """

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, with None for whatever is not finite."""
        return summarise(self)

    def to_pandas(self, table: str = "rates") -> DataFrame:
        """One of the study's tables, for all its controllers. It needs pandas.

        Parameters
        ----------
        table : "rates", "metrics", "trials" or "trajectories"
            A row for each constraint and step, for each metric, for each trial, or for each step of
            a kept trial.
        """
        return study_frame(self, table)

    def to_latex(
        self, table: str = "rates", *, caption: str | None = None, label: str | None = None
    ) -> str:
        """A table for a paper, with intervals. It needs `\\usepackage{booktabs}`.

        Parameters
        ----------
        table : "rates", "constraints", "metrics" or "terminal"
            Each controller's joint rates and cost, the worst step of each constraint, the metrics,
            or the final state against its target.
        caption, label : str, optional
            Either puts the `tabular` in a `table`. They are LaTeX, where names are plain text.
        """
        return study_latex(self, table, caption, label)

    def drivers(self, controller: str, of: str = VIOLATION) -> list[Driver]:
        """The parameters, ranked by the share of an outcome's variance that each explains alone.

        Parameters
        ----------
        of : "violation", "cost" or the name of a metric
            The list is empty if that is the same in all trials.
        """
        return drivers(
            self, outcome(self, self[choice("controller", controller, list(self.results))], of)
        )

    def plot_trajectories(
        self, controller: str | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw sampled trajectories, with their 3σ ellipses and the constraints."""
        from experiments.plots import plot_trajectories

        return plot_trajectories(self, controller, ax=ax, **options)

    def plot_signal(
        self, controller: str | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw a `signal` against time with its limits, by default the first that has any."""
        from experiments.plots import plot_signal

        return plot_signal(self, controller, ax=ax, **options)

    def plot_rates(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the violation rates at each step against their bounds."""
        from experiments.plots import plot_rates

        return plot_rates(self, ax=ax, **options)

    def __repr__(self) -> str:
        return study_table(self)

    def _repr_html_(self) -> str:
        from experiments.report import notebook_html

        return notebook_html(self)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """The study in `folder`, as its run returned it. This runs no code from the folder.

    A study that never finished is read as far as its first missing trial, with a warning.

    Examples
    --------
    >>> from experiments import load_study, run_study
    >>> first = run_study("double-integrator", controllers=["solve-once"], trials=50, out="braking")
    >>> load_study("braking").summary() == first.summary()
    True
    """
    return read_study(folder)


def read_study(folder: str | os.PathLike[str], confidence: float | None = None) -> Study:
    """`load_study`, with its intervals at another `confidence` if that is given."""
    path = Path(folder).expanduser().absolute()
    prepared = read_preparation(path)
    store = ChunkStore(prepared.settings, path)
    if (path / SUMMARY).exists():
        summary = read_json(path / SUMMARY)
        trials = whole_number(f"{path / SUMMARY}: trials", summary.get("trials"), 1)
        level = check_confidence(f"{path / SUMMARY}: confidence", summary.get("confidence"))
        return assemble(prepared, store, trials, confidence or level)
    if not (trials := store.complete()):
        raise InputError(str(folder), "holds no finished trials yet")
    unfinished = f"The run did not finish. These are its first {trials:,} trials."
    return assemble(prepared, store, trials, confidence or CONFIDENCE, warnings=(unfinished,))


def check_confidence(field: str, value: object) -> float:
    if not isinstance(value, float) or not 0.5 <= value < 1:
        raise InputError(field, f"must be at least 0.5 and less than 1, such as 0.95; got {value}")
    return float(value)


def assemble(
    prepared: Preparation,
    store: ChunkStore,
    trials: int,
    confidence: float,
    *,
    simulator: Simulator | None = None,
    warnings: tuple[str, ...] = (),
) -> Study:
    """The statistics of the first `trials` trials. `simulator` is kept for replays."""
    settings, names = prepared.settings, prepared.settings.names
    baseline = "solve-once" if "solve-once" in names else names[0]
    problems = [own_risks(prepared, name) for name in names]
    tallies = [Tally(own, confidence, weighted=settings.importance) for own in problems]
    weights, meters = (
        Moments(1),
        [MetricTally(prepared.metrics or free_names(prepared.problem)) for _ in names],
    )
    each_weight, draws = [], []
    size = min(_BLOCK, 1 + _MOST_ROWS // (1 + len(prepared.problem.halfspaces)))
    for block in in_blocks(with_metrics(prepared, store.first(trials)), size):
        weights.add(block.weights[:, None], block.weights)
        each_weight += [block.weights] * settings.importance
        draws.append(block.parameters)
        base = block.records[names.index(baseline)]
        for tally, meter, record in zip(tallies, meters, block.records, strict=True):
            tally.add(record, base, block.weights)
            meter.add(record, base, block.weights)
    weighed = np.concatenate(each_weight) if each_weight else None

    checks = [
        TerminalCheck(prepared.problem, tally.terminal, name in prepared.second_moment)
        for name, tally in zip(names, tallies, strict=True)
    ]
    if prepared.problem.terminal_cov is not None:
        for block in in_blocks(store.first(trials), _BLOCK):
            for check, record in zip(checks, block.records, strict=True):
                check.add(record.terminal_state, block.weights)

    results = {}
    for i, (name, tally, check) in enumerate(zip(names, tallies, checks, strict=True)):
        rates, limited = tally.rates(), tally.limited()
        estimates, constants = _estimates(prepared.problem.model, np.concatenate(tally.estimates))
        metrics = meters[i].results(1 - confidence, weighed, name != baseline)
        results[name] = Result(
            name=name,
            trials=trials,
            joint=rates[-2],
            joint_input=rates[-1],
            constraints=Rates(*(getattr(rates, field.name)[:-2] for field in fields(Rates))),
            trials_needed=tally.trials_needed(),
            cost=tally.cost.estimate(1 - confidence),
            cost_difference=None if name == baseline else tally.difference.estimate(1 - confidence),
            terminal=check.result(1 - confidence, tally.diverged),
            second_moment=name in prepared.second_moment,
            limited=limited and Limited(*limited),
            diverged=tally.diverged,
            solves=tally.solves(),
            seconds=tally.seconds,
            plan=prepared.plans.get(name),
            exact=prepared.exact.get(name),
            caveats=tuple(prepared.caveats.get(name, ())),
            states=np.concatenate(tally.states),
            inputs=np.concatenate(tally.inputs),
            disturbances=np.concatenate(tally.disturbances),
            estimates=estimates,
            metrics=metrics,
            pooled=pooled_rates(problems[i], metrics, weighed, 1 - confidence),
            parameter_estimates=constants,
            _read=functools.partial(_per_trial, store, i, len(rates) - 2),
        )
        if labels := tally.degenerate():
            warnings += (_degenerate(name, labels),)
    if wrong := miscounted(prepared, store, [c for c in store.stored() if c.start < trials]):
        warnings += (
            f"The rates of `{'`, `'.join(wrong)}` are too low: the release that stored them missed "
            "violations that the trajectories show. Run the study again in another folder.",
        )
    return Study(
        problem=prepared.problem,
        document=settings.scenario,
        results=results,
        infeasible=prepared.infeasible,
        trials=trials,
        seed=settings.seed,
        confidence=confidence,
        solver=settings.solver,
        window=settings.window,
        baseline=baseline,
        mismatch=tuple(prepared.mismatch),
        noise_law=prepared.noise_law,
        effective_trials=weights.effective if settings.importance else None,
        weights=weighed,
        parameters=dict(zip(prepared.parameters, np.concatenate(draws).T, strict=True)),
        warnings=(*warnings, *prepared.remarks),
        calendar=prepared.calendar,
        versions=prepared.versions,
        folder=store.folder,
        _replay=functools.partial(_replay, prepared, store, simulator),
    )


def _estimates(model: Model, stored: Array) -> tuple[Array, dict[str, Array]]:
    """Those of the disturbance, and those of the uncertain parameters by name."""
    uncertain = {name: entry.mean for name, entry in model.parameters.items() if entry.std}
    first = stored.shape[2] - len(uncertain)
    values = {
        name: mean + stored[..., i] for i, (name, mean) in enumerate(uncertain.items(), first)
    }
    return stored[..., :first], values


def _degenerate(name: str, labels: list[str]) -> str:
    more = f" and {len(labels) - 1} more" if len(labels) > 1 else ""
    return (
        f"The importance weights degenerate for `{name}`: a few trials carry the rate of "
        f"{labels[0]}{more}. Go by the interval, or run more trials."
    )


def _per_trial(store: ChunkStore, index: int, halfspaces: int, count: int) -> PerTrial:
    weights, (record,), _ = join([Chunk(c.weights, [c.records[index]]) for c in store.first(count)])
    violated = record.violations(halfspaces)
    return PerTrial(record.cost, record.terminal_state, violated, record.diverged_at, weights)


def _replay(
    prepared: Preparation, store: ChunkStore, simulator: Simulator | None, name: str, trial: int
) -> Replay:
    settings = prepared.settings
    name, trial = choice("controller", name, settings.names), whole_number("trial", trial, 0)
    if simulator is None:
        builtin = settings.controllers[settings.names.index(name)][1]
        if builtin is None or settings.code.keys() & {"plant", "model"}:
            cause = (
                f"replaying `{name}` needs the user's code, which a study's folder does not hold"
            )
            raise InputError("controller", cause)
        scenario, problem = scenario_from_document(dict(settings.scenario)), prepared.problem
        told, believed = forecasts_of(scenario.document, scenario.problem), problem
        if told or isinstance(scenario.problem.model, NonlinearModel):
            believed, problem = settled(scenario.problem, told, settings.solver, prepared.revision)
        if builtin == registry.SAFE_OPEN_LOOP:
            believed = told.first if told else scenario.problem
        controller = registry.build(
            builtin, believed, solver=settings.solver, window=settings.window
        )
        plant = integrated_for(scenario.plant, problem)
        simulator = Simulator(
            lower(problem),
            plant,
            {name: controller},
            settings.seed,
            prepared.shifts,
            forecasts=told.updates if told else None,
        )
        _check_replay(prepared, store, simulator, trial)
    return simulator.replay(name, trial)


def _check_replay(
    prepared: Preparation, store: ChunkStore, simulator: Simulator, trial: int
) -> None:
    """Refuse to pass another trial off as a stored one. Trial 0 vouches for those not stored."""
    (name,), count = simulator.controllers, store.complete()
    trial, i = trial if trial < count else 0, prepared.settings.names.index(name)
    chunks = store.trial(trial), join(list(store.first(min(count, CHECKED_TRIALS))))
    stored, sample = (Chunk(chunk.weights, [chunk.records[i]]) for chunk in chunks)
    if changed(simulator, range(trial, trial + 1), stored, sample):
        raise InputError(
            str(store.folder),
            f"trial {trial} of `{name}` now comes out differently, so it cannot be replayed: NumPy "
            "draws other noise from the seed, or a solver has changed. The study was run with "
            + ", ".join(f"{package} {version}" for package, version in prepared.versions.items()),
        )
