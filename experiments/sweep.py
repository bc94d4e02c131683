"""One study for each value of a scenario's parameter, all on the same noise."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.findings import SweepFindings
from experiments.runner import ScenarioLike, as_scenario, run_study
from experiments.scenario import Scenario
from experiments.simulation.meter import free_names
from experiments.storage import files
from experiments.storage.labels import without_labels
from experiments.study import Study
from experiments.tables.frames import frame
from experiments.tables.grid import grid, interval, paragraph, plus_minus, probability
from experiments.tables.latex import sweep_latex
from experiments.tables.metrics import between, less, own_metrics
from experiments.tables.summary import plain
from experiments.tables.text import shared_notes
from smpc import InfeasibleError, InputError, SmpcError
from smpc.arguments.checks import choice, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

MARKER = "sweep.json"
COLUMNS = (
    *("value", "controller", "verdict", "trials", "violations", "rate", "low", "high", "bound"),
    *("input_rate", "input_bound", "cost_mean", "cost_low", "cost_high", "diverged"),
    *("mean_verdict", "cov_verdict", "risk", "input_risk"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(SweepFindings):
    """The studies of a sweep. `print` gives one table of them all.

    Attributes
    ----------
    parameter : str
    values : tuple
    studies : tuple of Study
        One for each value, or None where that makes the problem infeasible.
    folder : Path or None
    """

    studies: tuple[Study | None, ...]

    def summary(self) -> dict[str, Any]:
        """The table's rows as plain data. They are those of `sweep.csv`."""
        return plain({"parameter": self.parameter, "rows": list(self._rows())})

    def to_pandas(self) -> DataFrame:
        """A row for each value and controller, as in `sweep.csv`. It needs pandas."""
        return frame(list(self._rows()), self._columns())

    def to_latex(
        self, table: str = "rates", *, caption: str | None = None, label: str | None = None
    ) -> str:
        """A table for a paper, with a row for each value and controller. See `Study.to_latex`."""
        return sweep_latex(self, table, caption, label)

    def plot(self, *, metric: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each controller's cost, or its mean of a `metric`, against its empirical risk."""
        from experiments.plots import plot_sweep

        return plot_sweep(self, metric=metric, ax=ax)

    def _columns(self) -> list[str]:
        return list(dict.fromkeys([*COLUMNS, *(key for row in self._rows() for key in row)]))

    def _rows(self) -> Iterator[dict[str, Any]]:
        for value, study in zip(self.values, self.studies, strict=True):
            if study is None:
                yield {**dict.fromkeys(COLUMNS), "value": value, "verdict": "infeasible"}
            for name, result in study.results.items() if study else ():
                inputs = result.joint_input
                cells = (value, name, result.verdict, result.trials, *result.joint[:5])
                rest = (inputs.rate, inputs.bound, *result.cost, result.diverged)
                final = (result.terminal.mean_verdict, result.terminal.cov_verdict)
                risks = (result.joint.risk, inputs.risk)
                metrics = {
                    f"{key}_{end}": figure
                    for key, metric in result.metrics.items()
                    for end, figure in metric.estimate._asdict().items()
                }
                yield dict(zip(COLUMNS, cells + rest + final + risks, strict=True)) | metrics
            for name in study.infeasible if study else ():
                row = {"value": value, "controller": name, "verdict": "infeasible"}
                yield dict.fromkeys(COLUMNS) | row

    def __repr__(self) -> str:
        rows = []
        for value, study in zip(map(str, self.values), self.studies, strict=True):
            if study is None:
                rows.append([value, "", "infeasible", *[""] * 6])
                continue
            for name, result in study.results.items():
                joint = result.joint
                bound = "none" if joint.risk >= 1 else probability(joint.risk)
                rate = [probability(joint.rate), interval(joint), bound]
                diverged = f"{result.diverged:,}" if result.diverged else ""
                rest = [plus_minus(result.cost), diverged, ", ".join(result.terminal.missed)]
                rows.append([value, name, result.verdict, *rate, *rest])
            rows += [[value, name, "infeasible", *[""] * 6] for name in study.infeasible]
        header = ["value", "controller", "verdict", "joint rate", "interval", "bound", "mean cost"]
        title = f"Sweep of {self.parameter}. A verdict is the worst over all the constraints."
        done = {str(v): study for v, study in zip(self.values, self.studies, strict=True) if study}
        footer = [paragraph(note, "- ") for note in shared_notes(done, "At")]
        table = grid(title, [*header, "diverged", "target missed"], rows)
        return "\n".join([table, "", *_metric_table(done), *footer]).rstrip()


def _metric_table(studies: dict[str, Study]) -> list[str]:
    rows = [
        [
            key,
            value,
            name,
            plus_minus(metric.estimate),
            less(metric),
            between(metric.quantile(0.99)),
        ]
        for value, study in studies.items()
        for key in own_metrics(study)
        for name, metric in ((name, result.metrics[key]) for name, result in study.results.items())
    ]
    header = ["metric", "value", "controller", "mean", "less the baseline", "99th percentile"]
    return [grid("Metrics", header, sorted(rows, key=lambda row: row[0])), ""] if rows else []


def run_sweep(
    scenario: ScenarioLike,
    parameter: str,
    values: Iterable[Any],
    *,
    out: str | os.PathLike[str] | None = None,
    plot: str | None = None,
    **options: Any,
) -> Sweep:
    """Run a study for each of the `values` of `parameter`.

    Parameters
    ----------
    scenario : Problem, Scenario, path or bundled name
    parameter : str
        A dotted key of the scenario, such as "constraints.wall.risk" or "constraints.*.risk".
        "window" varies that option of the controllers.
    values : list
    out : path, optional
        A folder for the table, the plot and each value's study. Like a study, it resumes.
    plot : str, optional
        The metric that the folder's plot shows in place of the cost.
    **options
        As for `run_study`.

    Examples
    --------
    >>> from experiments import run_sweep
    >>> options = {"controllers": ["solve-once"], "trials": 200}
    >>> sweep = run_sweep("double-integrator", "constraints.wall.risk", [0.001, 0.1], **options)
    >>> safe, bold = (study["solve-once"].joint.rate for study in sweep.studies)
    >>> safe < bold
    True
    """
    base = as_scenario(scenario)
    listed = isinstance(values, Iterable) and not isinstance(values, str)
    if not listed or not (values := tuple(plain(list(values)))):
        raise InputError("values", "must be a list of at least one value")
    if any(values.count(value) > 1 for value in values):
        raise InputError("values", "lists a value twice")
    # Every value is checked before the first is run.
    points = [_varied(base, options, parameter, value) for value in values]

    if plot is not None:
        choice(
            "plot",
            plot,
            [*base.metrics, *(options.get("metrics") or ()), *free_names(base.problem)],
        )

    with contextlib.nullcontext() if out is None else _claim(out, parameter, base) as folder:
        studies = tuple(
            _point(*point, f"{parameter} = {value}", folder and folder / _name(value))
            for value, point in zip(values, points, strict=True)
        )
        if not any(studies):
            raise InfeasibleError(f"Infeasible at every value of {parameter}.")
        sweep = Sweep(parameter, values, studies, folder)
        if folder:
            _save(sweep, folder, plot)
    return sweep


def _varied(base: Scenario, options: Any, parameter: str, value: Any) -> tuple[Scenario, Any]:
    """The scenario and the options at one value."""
    if parameter != "window":
        return base.with_value(parameter, value), options
    if options.get("window") is not None:
        raise InputError("window", "is what the sweep varies, so it cannot be set as well")
    return base, options | {"window": value if value is None else whole_number("window", value, 1)}


def _point(scenario: Scenario, options: Any, label: str, out: Path | None) -> Study | None:
    logger = logging.getLogger("smpc")
    logger.info("%s", label)
    try:
        return run_study(scenario, out=out, **options)
    except InfeasibleError as error:
        logger.warning("At %s: %s", label, error)
        return None


@contextlib.contextmanager
def _claim(out: str | os.PathLike[str], parameter: str, base: Scenario) -> Iterator[Path]:
    """Lock the folder and record what is swept, or refuse it if something else was."""
    marker = {"format": 1, "parameter": parameter, "scenario": plain(base.document)}
    unlabelled = marker | {"scenario": plain(without_labels(base.document))}
    with files.claim(out, MARKER) as folder:
        if not (folder / MARKER).exists():
            files.write_json(folder / MARKER, marker)
        elif files.read_json(folder / MARKER) not in (marker, unlabelled):
            raise InputError("out", f"{folder} holds a sweep of another scenario or parameter")
        try:
            yield folder
        except (SmpcError, KeyboardInterrupt) as error:
            if not any(folder.glob("at-*")):
                (folder / MARKER).unlink()
            elif hasattr(error, "__notes__"):
                # A study's note names its own folder, which is not the one to give again.
                error.__notes__ = [f"To go on, run the sweep again with --out {folder}"]
            raise


def _name(value: Any) -> str:
    """The folder of one value. It does not depend on the others, so values can be added."""
    text = value if isinstance(value, str) else json.dumps(value)
    name = files.file_name(f"at-{text}")
    return name if name == f"at-{text}" else f"at-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _save(sweep: Sweep, folder: Path, metric: str | None) -> None:
    from matplotlib.figure import Figure

    files.write_csv(folder / "sweep.csv", sweep.summary()["rows"], sweep._columns())
    files.write_bytes(folder / "sweep.tex", sweep.to_latex().encode(errors="backslashreplace"))
    figure, image = Figure(figsize=(7, 4.5), layout="constrained"), io.BytesIO()
    sweep.plot(metric=metric, ax=figure.subplots())
    figure.savefig(image, format="png", dpi=150)
    files.write_bytes(folder / "sweep.png", image.getvalue())
