"""A study's `Preparation` on disk: study.json for the words, and plans.npz for the arrays."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from experiments.findings import Exact
from experiments.preparation import REVISION, Preparation, Settings
from experiments.scenario import scenario_from_document
from experiments.scenario.coded import StandIn
from experiments.simulation.chunk import pack, unpack
from experiments.storage.files import read_json, write_bytes, write_json
from smpc import InputError, Model, NonlinearModel, Plan
from smpc.problem.fixed import Fixed
from smpc.problem.risks import with_risks
from smpc.problem.statement import carrying

FORMAT = 1
MANIFEST = "study.json"
PLANS = "plans.npz"
_WORDS = (
    "caveats",
    "mismatch",
    "noise_law",
    "versions",
    "second_moment",
    "revision",
    "metrics",
    "parameters",
    "remarks",
    "calendar",
    "infeasible",
    "sharing",
)
# Of a model that is code, the folder holds these in its place.
_MATRICES, _NAMES = ("A", "B", "c", "D"), ("state_names", "input_names")
_PLAN_FIELDS = (
    *("means", "covariances", "feedforward", "gains", "input_covariances", "risks", "budgets"),
    *("cost", "status", "solver", "seconds", "iterations", "fallback"),
    *("penalty", "hidden_names", "hidden_means", "hidden_gains"),
    *("gap", "solves", "linearizations"),
)


def write_manifest(folder: Path, prepared: Preparation, noise_mark: tuple[float, ...]) -> None:
    words = {key: getattr(prepared, key) for key in _WORDS} | {"noise_mark": noise_mark}
    settings = asdict(prepared.settings)
    # The scenario is long, so it goes last.
    scenario = {"scenario": settings.pop("scenario")}
    write_json(
        folder / MANIFEST,
        {"format": FORMAT, "id": prepared.settings.digest, **settings, **words, **scenario},
    )


def write_plans(folder: Path, prepared: Preparation) -> None:
    arrays: dict[str, Any] = {
        "study": prepared.settings.digest,
        "risks": prepared.problem.halfspaces.risk,
        "shifts": prepared.shifts,
    }
    problem = prepared.problem
    if problem.fixed and problem.fixed.route is not None:
        arrays["route"] = problem.fixed.route
    if "model" in prepared.settings.scenario["plant"]:
        arrays |= {f"model.{key}": getattr(problem.model, key) for key in (*_MATRICES, *_NAMES)}
        if isinstance(model := problem.model, NonlinearModel):
            arrays |= {"model.E": model.E} | ({} if model.C is None else {"model.C": model.C})
        arrays |= {"model.dt": problem.model.dt} if problem.model.dt else {}
    for i, name in enumerate(prepared.settings.names):
        if plan := prepared.plans.get(name):
            values = {field: getattr(plan, field) for field in _PLAN_FIELDS}
            arrays |= {f"{i}/plan/{key}": v for key, v in values.items() if v is not None}
        if exact := prepared.exact.get(name):
            arrays |= {f"{i}/exact/{key}": value for key, value in exact._asdict().items()}
    write_bytes(folder / PLANS, pack(arrays))


def read_manifest(folder: Path) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the other fields of `Preparation` that the manifest holds."""
    path = folder / MANIFEST
    if not path.is_file():
        cause = f"is not a study: it has no {MANIFEST}" if folder.is_dir() else "is not a folder"
        raise InputError(str(folder), cause)
    stored = {
        "remarks": [],
        "calendar": None,
        "infeasible": {},
        "sharing": [],
        "second_moment": [],
        "revision": 0,
        "metrics": [],
        "parameters": [],
        **read_json(path),
    }
    if stored.get("format") != FORMAT:
        cause = f"has format {stored.get('format')!r}, and this smpc reads format {FORMAT}"
        raise InputError(str(path), f"{cause}; a newer release may read it")
    try:
        settings = Settings(**{field.name: stored[field.name] for field in fields(Settings)})
        if settings.digest != stored["id"]:
            raise InputError(str(path), "was edited or damaged: its settings do not match its id")
        return settings, {key: stored[key] for key in _WORDS}
    except KeyError as key:
        raise InputError(str(path), f"is damaged (it lacks {key})") from None


def read_preparation(folder: Path) -> Preparation:
    """The stored preparation. Reading it solves nothing, and runs none of the user's code."""
    settings, words = read_manifest(folder)
    try:
        arrays = unpack((folder / PLANS).read_bytes())
        if str(arrays.get("study")) != settings.digest:
            raise ValueError("it belongs to another study")
    except (OSError, ValueError) as error:
        cause = f"is damaged ({error}); running the study again rewrites it"
        raise InputError(str(folder / PLANS), cause) from None

    def section(part: str) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for key, array in arrays.items():
            if f"/{part}/" in key:
                i, _, field = key.split("/")
                value = array if array.ndim else array.item()
                value = tuple(array.tolist()) if field == "hidden_names" else value
                found.setdefault(settings.names[int(i)], {})[field] = value
        return found

    parts = {key[6:]: array.tolist() for key, array in arrays.items() if key.startswith("model.")}
    E, C = arrays.get("model.E"), parts.pop("C", None)
    parts.pop("E", None)
    model = StandIn(Model(**parts, horizon=len(parts["A"])), E, C) if parts else None
    problem = scenario_from_document(dict(settings.scenario), model).problem
    problem = with_risks(problem, arrays["risks"], problem.model)
    return Preparation(
        settings=settings,
        problem=carrying(problem, Fixed(route=arrays["route"]) if "route" in arrays else None),
        shifts=arrays["shifts"],
        plans={name: Plan(**values) for name, values in section("plan").items()},
        exact={name: Exact(**values) for name, values in section("exact").items()},
        **words,
    )


def stored_revision(folder: Any) -> int:
    """That of the study in `folder`. A folder that cannot be read is refused later, if at all."""
    try:
        return int(read_manifest(Path(folder).expanduser())[1]["revision"])
    except (InputError, OSError, TypeError, ValueError):
        return REVISION
