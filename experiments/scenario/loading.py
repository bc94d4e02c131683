"""A scenario, from a file, a bundled name or a document."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from experiments.scenario.building import build_plant, build_problem
from experiments.scenario.coded import with_own_model
from experiments.scenario.describing import problem_document
from experiments.scenario.editing import with_value
from experiments.scenario.files import Files, warn_of_other_steps
from experiments.scenario.forecasts import forecasts_of
from experiments.scenario.metrics import build_metrics
from experiments.scenario.schema import Document, resolve
from experiments.scenario.text import read_document
from experiments.user_code.loading import load_object
from plants.custom import adapt
from smpc import InputError, Plant, Problem
from smpc.arguments.checks import suggestion

BUNDLED = {
    name: Path(__file__).parent / "bundled" / f"{name}.toml"
    for name in (
        "double-integrator",
        "vehicle",
        "rendezvous",
        "converter",
        "dubins",
        "building",
        "lane-keeping",
        "landing",
        "double-slit",
        "drag",
        "unicycle",
        "swing-up",
        "reactor",
        "descent",
        "inventory",
        "fuel-rendezvous",
        "mars",
        "docking",
    )
}
STARTER = Path(__file__).parent / "starter.toml"


@dataclass(frozen=True, eq=False)
class Scenario:
    """A problem, and the plant to try its controllers on.

    Attributes
    ----------
    problem : Problem
    plant : Plant
        The model itself, unless the scenario has a `true_plant` table.
    document : dict
        The scenario's keys with every named file read in. Saved as JSON, it is a scenario file
        that gives exactly this problem and plant, but for a model of your own that is code.
    metrics : dict of functions
        Those of its `[[metrics]]`.
    calendar : (float, float) or None
        The time of step 0 since 1970 and the length of a step, in seconds, if its tables had dates.
    table_steps : dict of str
        For each key that was read from a table with times, how far apart its values are, in words.

    Examples
    --------
    >>> from experiments import load_scenario
    >>> load_scenario("double-integrator").with_value("horizon", 15).problem.horizon
    15
    """

    problem: Problem
    plant: Plant = field(repr=False)
    document: Document = field(repr=False)
    _dynamics: Any = field(default=None, repr=False)
    metrics: Mapping[str, Any] = field(default_factory=dict, repr=False)
    calendar: tuple[float, float] | None = field(default=None, repr=False)
    table_steps: Mapping[str, str] = field(default_factory=dict, repr=False)

    def with_value(self, path: str, value: Any) -> "Scenario":
        """A copy with one key set, or removed if `value` is None.

        `path` is dotted, as in `initial.cov`, `initial.mean.0`, `constraints.wall.risk`,
        `constraints.*.risk`, `plant.noise_scale` or `true_plant.noise_scale`.
        """
        varied = scenario_from_document(with_value(self.document, path, value), self._dynamics)
        return replace(varied, calendar=self.calendar)


def load_scenario(source: str | os.PathLike[str], *, model: Any = None) -> Scenario:
    """Read a TOML or JSON scenario file, or a bundled scenario by its name. A file runs no code.

    `model` supplies the dynamics of a file that has no matrices. It is a `NonlinearModel`, a
    `Model`, a function `step(k, x, u, w)` or `ode(t, x, u)`, or "FILE.py:NAME" of one of these.

    Examples
    --------
    >>> from experiments import load_scenario
    >>> load_scenario("vehicle").problem.model.state_names  # or load_scenario("mine.toml")
    ('x', 'y', 'vx', 'vy')
    """
    model = load_object(model) if isinstance(model, str) else model
    path = _locate(source)
    files = Files(path.parent)
    try:
        document = resolve(read_document(path), files=files, name=path.stem)
        scenario = _build(document if model is None else with_own_model(document, model), model)
    except InputError as error:
        raise files.explained(error) from None
    warn_of_other_steps(files.spacings, scenario.problem.model.dt)
    steps = {at: str(spacing) for at, spacing in files.spacings.items()}
    return replace(scenario, calendar=files.calendar, table_steps=steps)


def scenario_from_document(document: Document, dynamics: Any = None) -> Scenario:
    """Build a scenario from the keys of a scenario file. They cannot name other files."""
    return _build(resolve(document, files=None, name="problem"), dynamics)


def scenario_of(problem: Problem) -> Scenario:
    """`problem`, with its model as the plant."""
    document = problem_document(problem)
    coded = problem.model if "model" in document["plant"] else None
    return Scenario(problem, adapt(problem.model), document, coded)


def _build(document: Document, dynamics: Any) -> Scenario:
    problem = build_problem(document, dynamics)
    plant, metrics = build_plant(document, problem.model), build_metrics(document, problem)
    forecasts_of(document, problem)  # to refuse bad ones now
    return Scenario(problem, plant, document, dynamics, metrics)


def _locate(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError("scenario", f"must be a path or a name, got {type(source).__name__}")
    if isinstance(source, str) and source in BUNDLED:
        return BUNDLED[source]
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path):
        nearby = [str(p) for p in path.parent.glob("*") if p.suffix in (".toml", ".json")]
        cause = f"is neither a file nor a bundled scenario ({', '.join(BUNDLED)})"
        raise InputError(str(source), cause + suggestion(source, [*nearby, *BUNDLED]))
    return path
