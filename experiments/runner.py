"""Run a study: check the options, compute the missing chunks, and save the results."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from experiments.preparation import Preparation, prepare
from experiments.scenario import Scenario, load_scenario, scenario_of, solving
from experiments.scenario.forecasts import Forecasts, asked_of
from experiments.simulation.chunk import MAX_TRIALS, batch_size, missing
from experiments.simulation.loop import solve_counts
from experiments.simulation.meter import checked_metrics
from experiments.simulation.simulator import Simulator
from experiments.storage import files
from experiments.storage.chunks import ChunkStore
from experiments.storage.manifest import MANIFEST, stored_revision
from experiments.storage.resume import SUMMARY, open_folder
from experiments.study import CONFIDENCE, Study, assemble, check_confidence
from experiments.tables.metrics import METRIC_COLUMNS, metric_rows
from experiments.tables.summary import RATE_COLUMNS, plain, rate_rows
from experiments.user_code import controller_forms
from experiments.user_code.loading import load_object
from experiments.workers import cluster
from experiments.workers.local import locally
from experiments.workers.progress import Progress, Ticker
from smpc import InputError, Problem, SmpcError
from smpc.arguments.checks import choice, whole_number
from smpc.planning.diagnosis import explained
from smpc.planning.rounds import SOLVERS

MOST_TRIALS = 10**9 - 1
# By default each controller keeps at most this many numbers in its sample of trajectories.
SAMPLE_NUMBERS = 1_000_000
# Two and not one, which a user's controller might squeeze to the wrong shape.
_AHEAD = 2

ScenarioLike = Scenario | Problem | str | os.PathLike[str]


def run_study(
    scenario: ScenarioLike,
    *,
    controllers: Any = controller_forms.DEFAULT,
    trials: int = 10_000,
    seed: int = 0,
    plant: Any = None,
    solver: str = "auto",
    window: int | None = None,
    importance: bool = False,
    confidence: float = CONFIDENCE,
    trajectories: int | Literal["all"] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    diagnose: bool = True,
    metrics: Mapping[str, Callable[..., Any]] | None = None,
    forecasts: Callable[[int], Any] | None = None,
) -> Study:
    """Simulate each controller in closed loop on the same noise, and judge its violation rates.

    Parameters
    ----------
    scenario : Problem, Scenario, path or bundled name
    controllers : list, or dict by name
        Each is a built-in name, an object with `step(k, measurements)`, a function
        `(k, measurements)`, a class or function that makes either from the problem, or
        "FILE.py:NAME" of any of these.
    trials, seed : int
        A trial's noise depends on the seed and its index alone.
    plant : object, class, function or "FILE.py:NAME", optional
        What is simulated, in place of the scenario's plant.
    solver : "auto", "riccati", "conic" or "paper"
    window : int, optional
        How many steps `tube` and `shrinking-reset` look ahead.
    importance : bool
        Shift the noise towards the near-active constraints, and weigh the trials.
    confidence : float
        The level of every interval.
    trajectories : int or "all", optional
        How many whole trajectories to keep. By default 500, or fewer if they are large.
    out : path, optional
        A folder for the results and the report. If it holds this study, only the missing trials
        are run. If it holds anything else, it is refused.
    jobs : int, optional
        The number of processes. By default all cores, unless the study is too short to gain.
    scheduler : str or distributed.Client, optional
        Run on this Dask cluster.
    progress : bool
        Show progress on standard error.
    diagnose : bool
        If the problem is infeasible, search for the cause and for mends, to put in the error.
    metrics : dict of functions, optional
        Each takes a batch's `states (trials, N+1, n)` and `inputs (trials, N, m)`, and returns one
        number a trial. They are in each result's `metrics`.
    forecasts : function of the step, optional
        Returns the arguments of a controller's `update`, or None. Controllers are then told these,
        and the scenario's own series are what really happens.

    Examples
    --------
    >>> from experiments import run_study
    >>> def damper(k, x):
    ...     return -0.8 * x[1]
    >>> study = run_study("double-integrator", controllers=["solve-once", damper], trials=200)
    >>> study["damper"].terminal.missed
    ('mean', 'covariance')
    """
    diagnosed = explained if isinstance(scenario, Problem) else solving
    scenario = as_scenario(scenario)
    if forecasts is not None:
        if "forecasts" in scenario.document:
            raise InputError("forecasts", "would replace the scenario's table; give only one")
        told = Forecasts(scenario.problem, asked_of(forecasts, scenario.problem.horizon))
        issues = [{"step": k, **plain(news)} for k, news in told.updates.items()]
        scenario = replace(scenario, document=scenario.document | {"forecasts": {"issues": issues}})
    trials = whole_number("trials", trials, 1)
    if trials > MOST_TRIALS:
        raise InputError("trials", f"must be at most {MOST_TRIALS:,}; try importance sampling")
    confidence = check_confidence("confidence", confidence)
    jobs = None if jobs is None else whole_number("jobs", jobs, 1)
    if jobs and scheduler is not None:
        raise InputError("jobs", "counts local processes, so it does not go with a scheduler")
    named = controller_forms.by_name(controllers)
    plant = load_object(plant) if isinstance(plant, str) else plant
    planning = Ticker("Solving for the first plans") if progress else contextlib.nullcontext()
    with diagnosed(scenario.problem, bool(diagnose)), planning:
        prepared, simulator = prepare(
            scenario,
            plant,
            named,
            checked_metrics({} if metrics is None else metrics),
            stored_revision(out),
            seed=whole_number("seed", seed, 0),
            solver=choice("solver", solver, SOLVERS),
            window=controller_forms.check_window(window, named),
            importance=bool(importance),
            trajectories=_sample_size(trajectories, scenario.problem),
        )

    with contextlib.ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connect(scheduler))
        store = ChunkStore(prepared.settings, None)
        if out is not None:
            folder = stack.enter_context(files.claim(out, MANIFEST))
            prepared, store = open_folder(folder, prepared, simulator, trials)
            stack.enter_context(_telling_what_is_kept(store))
        _compute(prepared, simulator, store, trials, jobs, client, progress)
        study = assemble(prepared, store, trials, confidence, simulator=simulator)
        if study.folder:
            _save(study, study.folder)
    return study


def as_scenario(given: ScenarioLike) -> Scenario:
    if isinstance(given, Problem):
        return scenario_of(given)
    if isinstance(given, str | os.PathLike):
        return load_scenario(given)
    if not isinstance(given, Scenario):
        cause = "must be a Problem, a Scenario, a path or a bundled name"
        raise InputError("scenario", f"{cause}, got {type(given).__name__}")
    return given


def _sample_size(trajectories: Any, problem: Problem) -> int | None:
    if trajectories is None:
        N, n, m = problem.model.B.shape
        return max(1, min(MAX_TRIALS, SAMPLE_NUMBERS // ((N + 1) * (n + m))))
    return None if trajectories == "all" else whole_number("trajectories", trajectories, 1)


def _compute(
    prepared: Preparation,
    simulator: Simulator,
    store: ChunkStore,
    trials: int,
    jobs: int | None,
    client: Any,
    progress: bool,
) -> None:
    """Fill `store` up to `trials`."""
    resolves = any(map(solve_counts, simulator.controllers.values()))
    # Through CVXPY a trial takes seconds, and a full chunk would take an hour.
    slow = resolves and prepared.settings.solver in ("conic", "paper")
    whole = (getattr(c, "planned", bool(solve_counts(c))) for c in simulator.controllers.values())
    window = None if any(whole) else prepared.settings.window
    size = 2 if slow else batch_size(simulator.lowered, resolves, window)
    chunks = missing(store.stored(), trials, size)
    if not chunks:
        return
    # The first trials go ahead of their chunk, so that slow ones show soon.
    first = chunks[0]
    split = progress and len(first) >= 2 * _AHEAD
    pieces = [first[:_AHEAD], first[_AHEAD:]] if split else [first]
    shown, waiting = Progress(trials - sum(map(len, chunks)), trials), {}
    with contextlib.ExitStack() as stack:
        if progress:
            stack.enter_context(shown)
        tasks = simulator, store.study, pieces + chunks[1:]
        if client is None:
            finished = locally(*tasks, jobs, shown.folder)
        else:
            finished = cluster.on_cluster(client, *tasks, shown.folder)
        stack.callback(finished.close)
        try:
            for chunk, data in finished:
                if split and chunk in pieces:
                    waiting[chunk] = data
                else:
                    store.write(chunk, data)
                if len(waiting) == 2:
                    joined, waiting = waiting, {}
                    store.write_joined(joined)
                shown.add(len(chunk))
        finally:
            for piece, data in waiting.items():
                store.write(piece, data)


@contextlib.contextmanager
def _telling_what_is_kept(store: ChunkStore) -> Iterator[None]:
    try:
        yield
    except (SmpcError, KeyboardInterrupt) as error:
        if kept := sum(map(len, store.stored())):
            error.add_note(
                f"{kept:,} finished trials are kept. To go on, run the study again with "
                f"--out {store.folder}"
            )
        raise


def _save(study: Study, folder: Path) -> None:
    from experiments.report import write_report

    files.write_csv(folder / "rates.csv", rate_rows(study), RATE_COLUMNS)
    if rows := list(metric_rows(study)):
        files.write_csv(folder / "metrics.csv", plain(rows), METRIC_COLUMNS)
    files.write_json(folder / SUMMARY, study.summary())
    with files.writing(folder / "report.html"):
        write_report(study, folder)
