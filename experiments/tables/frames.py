"""A study's trials and trajectories as named columns, for pandas and for CSV files."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from experiments.findings import Findings, Result
from experiments.statistics.tally import joint_events
from experiments.tables.metrics import METRIC_COLUMNS, metric_rows
from experiments.tables.signals import kept_signals
from experiments.tables.summary import RATE_COLUMNS, rate_rows
from smpc import SmpcError
from smpc.arguments.checks import choice
from smpc.problem.statement import entries_of

Columns = dict[str, np.ndarray]


def study_frame(study: Findings, table: str) -> Any:
    if choice("table", table, ("rates", "metrics", "trials", "trajectories")) == "rates":
        return frame(list(rate_rows(study)), RATE_COLUMNS, numbers=["exact"])
    if table == "metrics":
        return frame(list(metric_rows(study)), METRIC_COLUMNS, numbers=METRIC_COLUMNS[2:])
    return frame(trial_columns(study) if table == "trials" else trajectory_columns(study))


def frame(data: Any, columns: Iterable[str] | None = None, numbers: Iterable[str] = ()) -> Any:
    """A DataFrame. The columns in `numbers` hold floats, even if all their entries are missing."""
    try:
        import pandas
    except ImportError:
        raise SmpcError(
            "to_pandas needs pandas; install smpc-steering with its `pandas` extra"
        ) from None
    return pandas.DataFrame(data, columns=columns).astype(dict.fromkeys(numbers, float))


def trial_columns(study: Findings) -> Columns:
    """One row for each controller and trial."""
    return _stacked(_named(_trials(study, result)) for result in study.results.values())


def trajectory_columns(study: Findings) -> Columns:
    """One row for each controller, kept trial and step."""
    return _stacked(_named(_trajectories(study, result)) for result in study.results.values())


def kept_weights(study: Findings, result: Result) -> np.ndarray:
    """The importance weights of the kept trajectories."""
    kept = len(result.states)
    return np.ones(kept) if study.effective_trials is None else result.per_trial(kept).weights


def _trials(study: Findings, result: Result) -> Iterator[tuple[str, Any]]:
    trials, rows = result.per_trial(), study.problem.halfspaces
    on_state, on_input = joint_events(rows, trials.violated, trials.diverged_at >= 0).T
    yield "controller", result.name
    yield "trial", np.arange(result.trials)
    yield "weight", trials.weights
    yield "cost", trials.costs
    yield "diverged_at", trials.diverged_at
    yield "violated_state", on_state
    yield "violated_input", on_input
    for entry in entries_of(study.problem):
        yield f"violated {entry.name}", trials.violated[:, rows.name == entry.name].any(axis=1)
    for name, values in zip(study.problem.model.state_names, trials.terminal_states.T, strict=True):
        yield f"final {name}", values
    yield from study.parameters.items()
    yield from ((name, metric.values) for name, metric in result.metrics.items())


def _trajectories(study: Findings, result: Result) -> Iterator[tuple[str, Any]]:
    model = study.problem.model
    trial, step = np.indices(result.states.shape[:2]).reshape(2, -1)
    yield "controller", result.name
    yield "trial", trial
    yield "step", step
    if model.dt:
        yield "time", model.dt * step
    yield "weight", kept_weights(study, result)[trial]
    for names, values in kept_signals(study.problem, result).values():
        # What involves an input has no value at the last step.
        lacking = [(0, 0), (0, model.horizon + 1 - values.shape[1]), (0, 0)]
        padded = np.pad(values, lacking, constant_values=np.nan).reshape(len(step), -1)
        yield from zip(names, padded.T, strict=True)


def _named(columns: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A user's name that is taken, such as a state called "weight", gains an underscore."""
    named: dict[str, Any] = {}
    for name, values in columns:
        while name in named:
            name += "_"
        named[name] = values
    return named


def _stacked(tables: Iterable[dict[str, Any]]) -> Columns:
    filled = [dict(zip(t, np.broadcast_arrays(*t.values()), strict=True)) for t in tables]
    return {name: np.concatenate([table[name] for table in filled]) for name in filled[0]}
