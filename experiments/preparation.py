"""What is known of a study before its first trial."""

import copy
import hashlib
import json
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from controllers import OpenLoop, SafeOpenLoop, SolveOnce
from controllers.registry import SAFE_OPEN_LOOP
from experiments.findings import Exact
from experiments.scenario import Scenario, problem_document
from experiments.scenario.coded import OWN, model_code
from experiments.scenario.forecasts import Forecasts, forecasts_of
from experiments.simulation.importance import design_shifts
from experiments.simulation.meter import Meter
from experiments.simulation.simulator import Simulator
from experiments.statistics.exact import exact_probabilities
from experiments.user_code import controller_forms
from experiments.user_code.fingerprint import fingerprint, holds_bundled_state
from plants import as_plant, mismatch
from plants.comparison import drawn_parameters, integrated_for
from smpc import (
    Controller,
    InfeasibleError,
    InputError,
    NonlinearModel,
    Plan,
    Plant,
    Problem,
    allocate_risk,
    solve,
)
from smpc.linalg import Array, transpose
from smpc.lowering.lowered import Lowered, lower
from smpc.models.integration import Accuracy
from smpc.planning.loop import settle
from smpc.problem.risks import with_risks
from smpc.problem.statement import carrying

_PACKAGES = ("smpc-steering", "numpy", "scipy", "numba", "cvxpy", "clarabel", "osqp")
# It rises when a correction changes the trials of some problems.
REVISION = 2


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that decides what a trial stores. A folder is resumed only under the same settings.

    Attributes
    ----------
    scenario : dict
        The resolved document.
    controllers : list of [name, built-in name or None]
    code : dict
        The fingerprint of each plant and controller that the user wrote.
    trajectories : int or None
        How many are kept. None keeps all.
    """

    scenario: Mapping[str, Any]
    seed: int
    controllers: list[list[Any]]
    solver: str
    window: int | None
    importance: bool
    trajectories: int | None
    code: Mapping[str, str]

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.controllers]

    @property
    def digest(self) -> str:
        """What ties a chunk to its study."""
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False, kw_only=True)
class Preparation:
    """The settings, and what follows from them. The dictionaries are by controller's name."""

    settings: Settings
    problem: Problem
    shifts: Array
    plans: dict[str, Plan]
    exact: dict[str, Exact]
    caveats: dict[str, list[str]]
    mismatch: list[str]
    noise_law: str | None
    versions: dict[str, str]
    # The controllers whose terminal bound is on the second moment about the target.
    second_moment: list[str] = field(default_factory=list)
    # Those that are held to their own plan's shares of a joint risk.
    sharing: list[str] = field(default_factory=list)
    revision: int = REVISION
    # The names of the metrics, and of the parameters that the plant draws.
    metrics: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    calendar: tuple[float, float] | None = None
    # Why each baseline that was asked for has no plan. It is not among the settings' controllers.
    infeasible: dict[str, str] = field(default_factory=dict)
    # The keys of `settings.code` whose digest took in a bundled base's state before revision 1.
    redigested: list[str] = field(default_factory=list)


def prepare(
    scenario: Scenario,
    own_plant: Any,
    named: Mapping[str, Any],
    metrics: Mapping[str, Any],
    revision: int = REVISION,
    **options: Any,
) -> tuple[Preparation, Simulator]:
    """Build the plant and the controllers. `options` are the remaining fields of `Settings`.

    `revision` is that of the folder that it may resume.
    """
    written = {f"controller `{n}`": c for n, c in named.items() if not isinstance(c, str)}
    code = {key: fingerprint(controller) for key, controller in written.items()}
    code |= {f"metric `{name}`": fingerprint(function) for name, function in metrics.items()}
    if twice := metrics.keys() & scenario.metrics.keys():
        raise InputError(f"metrics.{min(twice)}", "is in the scenario too; give it another name")
    meter = Meter(scenario.problem, {**scenario.metrics, **metrics})
    if scenario.document["plant"].get("model", "").startswith(OWN):
        code["model"] = "".join(map(fingerprint, model_code(scenario.problem.model)))
    code |= {} if own_plant is None else {"plant": fingerprint(own_plant)}
    model, solver = scenario.problem.model, options["solver"]
    if own_plant is not None and scenario.document.get("true_plant"):
        raise InputError("plant", "would replace the scenario's true_plant table; give only one")
    plant = scenario.plant if own_plant is None else as_plant(own_plant, model)
    told = forecasts_of(scenario.document, scenario.problem)
    believed, problem = settled(scenario.problem, told, solver, revision)
    lowered, plant = lower(problem), integrated_for(plant, problem)
    stated = told.first if told else scenario.problem
    built, infeasible = _controllers(named, stated, believed, solver, options["window"])
    settings = Settings(
        scenario=json.loads(json.dumps(scenario.document)),
        controllers=[
            [n, c if isinstance(c, str) else None] for n, c in named.items() if n in built
        ],
        code=code,
        **options,
    )
    plans = {
        name: plan
        for name, controller in built.items()
        if getattr(controller, "planned", True)
        and isinstance(plan := getattr(controller, "plan", None), Plan)
        and plan.gains.shape == transpose(model.B).shape
        and len(plan.hidden_names) == lowered.long.model.n_states - model.n_states
    }
    if plan := next(iter(plans.values()), None):
        meter.check(plan.means, plan.feedforward)
    noise, departures, law = mismatch(plant, model)
    voided, remarks = told.departures() if told else ([], [])
    departures = (*departures, *voided)
    as_modelled = noise == "gaussian" and not departures
    prepared = Preparation(
        settings=settings,
        problem=problem,
        shifts=_shifts(lowered, plant, plans) if settings.importance else np.empty((0, 0)),
        plans=plans,
        exact={
            name: exact_probabilities(lowered, plans[name])
            for name, controller in built.items()
            if as_modelled and _is_linear(controller, believed)
        },
        caveats={name: _caveats(controller, believed, noise) for name, controller in built.items()},
        second_moment=[n for n, c in built.items() if getattr(c, "bounds_second_moment", False)],
        sharing=[
            n for n, c in built.items() if type(c) is SafeOpenLoop and _built_for(c, believed)
        ],
        redigested=[key for key, controller in written.items() if holds_bundled_state(controller)],
        remarks=remarks,
        infeasible=infeasible,
        calendar=scenario.calendar,
        metrics=meter.names,
        parameters=list(drawn_parameters(plant)),
        mismatch=list(departures),
        noise_law=None if noise == "gaussian" else law,
        versions={"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
    )
    simulator = Simulator(
        lowered,
        plant,
        built,
        settings.seed,
        prepared.shifts,
        settings.trajectories,
        meter,
        told.updates if told else None,
    )
    return prepared, simulator


def _controllers(
    named: Mapping[str, Any], stated: Problem, believed: Problem, solver: str, window: int | None
) -> tuple[dict[str, Controller], dict[str, str]]:
    """Those that can be built, and why the safe open loop cannot, which is a finding."""
    built, infeasible = {}, {}
    for name, given in named.items():
        fixed = given is SafeOpenLoop or (isinstance(given, str) and given == SAFE_OPEN_LOOP)
        try:
            problem = stated if fixed else believed
            built[name] = controller_forms.build(name, given, problem, solver, window)
        except InfeasibleError as error:
            infeasible[name] = str(error)
            if not fixed:
                raise
    if not built:
        reason = next(iter(infeasible.values()))
        raise InfeasibleError(f"No fixed inputs keep the risks. {reason}")
    return built, infeasible


def own_risks(prepared: Preparation, name: str) -> Problem:
    """The problem that `name` is judged on. Fixed inputs share out a joint risk anew."""
    problem, plan = prepared.problem, prepared.plans.get(name)
    if name not in prepared.sharing or plan is None:
        return problem
    own = copy.copy(problem)
    vars(own).update(halfspaces=replace(problem.halfspaces, risk=plan.budgets, bound=plan.budgets))
    return own


def settled(
    problem: Problem, told: Forecasts | None, solver: str, revision: int
) -> tuple[Problem, Problem]:
    """`allocate_risk` of what controllers know at step 0, and the true `problem` with those risks.

    Before revision 2 a nonlinear model's guess was followed to its end, and so it still is.
    """
    first = told.first if told else problem
    believed = settle(first, solver, patient=revision < 2).problem
    if first is problem:
        return believed, believed
    fixed, true = believed.fixed, with_risks(problem, believed.halfspaces.risk, problem.model)
    if fixed and fixed.accuracy:
        fixed = fixed._replace(accuracy=Accuracy(fixed.accuracy.tolerance), linearizations=0)
    return believed, carrying(true, fixed)


def _shifts(lowered: Lowered, plant: Plant, plans: dict[str, Plan]) -> Array:
    shifts = design_shifts(lowered, plant, plans.values() or [solve(lowered.problem)])
    if not len(shifts):
        cause = "the plans have no constraint whose violation is both possible and rare"
        raise InputError("importance", f"{cause}; use plain sampling")
    return shifts


def _caveats(controller: Controller, problem: Problem, noise: str) -> list[str]:
    if not callable(caveats := getattr(controller, "caveats", None)):
        return ["it states no guarantee"]
    reasons = [str(reason) for reason in caveats(noise)]
    if not _built_for(controller, problem):
        reasons.append("it was built for another problem than the study's")
    return reasons


def _is_linear(controller: Controller, problem: Problem) -> bool:
    """Whether the controller follows a plan of `problem`. A subclass may do anything."""
    fixed = type(controller) in (OpenLoop, SolveOnce) and not problem.halfspaces.hard.any()
    fixed |= type(controller) is SafeOpenLoop  # Its inputs never meet a hard limit.
    fixed &= not problem.obstacles and not isinstance(problem.model, NonlinearModel)
    return fixed and _built_for(controller, problem)


def _built_for(controller: Controller, problem: Problem) -> bool:
    own = getattr(controller, "problem", problem)
    if own is problem or not isinstance(own, Problem):
        return True
    return problem_document(allocate_risk(own)) == problem_document(problem)
