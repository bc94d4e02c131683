"""Begin a study in a folder, or make sure that the one already there is the same."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

from experiments.preparation import REVISION, Preparation, Settings
from experiments.simulation.simulator import Simulator
from experiments.storage import manifest
from experiments.storage.chunks import ChunkStore
from experiments.storage.corrections import miscounted
from experiments.storage.files import read_json, writing
from experiments.storage.labels import without_labels
from experiments.storage.repeating import changed
from experiments.workers.stream import noise_mark
from smpc import InputError

SUMMARY = "summary.json"
# This many stored trials are simulated again.
CHECKED_TRIALS = 20


def open_folder(
    folder: Path, prepared: Preparation, simulator: Simulator, trials: int
) -> tuple[Preparation, ChunkStore]:
    """Make `folder` ready for the missing chunks. A refusal changes nothing in it."""
    begun = (folder / manifest.MANIFEST).exists()
    if begun:
        stored, words = manifest.read_manifest(folder)
        prepared = dataclasses.replace(prepared, settings=_as_stored(prepared, stored, words))
        # Code that failed before its first chunk may be mended: there is nothing to mix it with.
        if not ChunkStore(stored, folder).stored():
            stored, begun = dataclasses.replace(stored, code=prepared.settings.code), False
        if difference := _difference(stored, prepared.settings):
            raise _refusal(folder, f"holds a study with {difference}")
    store = ChunkStore(prepared.settings, folder)
    if begun:
        _keep_finished(folder, trials)
        prepared, damaged = dataclasses.replace(prepared, **words), store.damaged()
        if sound := [chunk for chunk in store.stored() if chunk not in damaged]:
            _repeat(folder, prepared, store, simulator, sound)
        with writing(folder):
            for chunk in damaged:
                store.discard(chunk)
        done = sum(len(range(chunk.start, min(chunk.stop, trials))) for chunk in sound)
        logging.getLogger("smpc").info(f"Resuming: {done:,} of {trials:,} trials are done.")
    else:
        noise = noise_mark(simulator.problem, simulator.plant, simulator.seed)
        manifest.write_manifest(folder, prepared, noise)
    manifest.write_plans(folder, prepared)
    return prepared, store


def _as_stored(prepared: Preparation, stored: Settings, words: dict[str, Any]) -> Settings:
    """The settings, in the form that an earlier release gave them. `_repeat` still checks them."""
    settings = prepared.settings
    if stored.scenario == without_labels(settings.scenario):
        settings = dataclasses.replace(settings, scenario=stored.scenario)
    earlier = prepared.redigested if words["revision"] < 1 else []
    digests = {key: stored.code[key] for key in earlier if key in stored.code}
    return dataclasses.replace(settings, code={**settings.code, **digests})


def _refusal(folder: Path, cause: str) -> InputError:
    return InputError("out", f"{folder} {cause}. It is left as it was; choose another folder")


def _difference(stored: Settings, wanted: Settings) -> str | None:
    """The first setting that differs, in words."""
    for key in {**stored.scenario, **wanted.scenario}:
        if stored.scenario.get(key) != wanted.scenario.get(key):
            return f"a different scenario (`{key}` differs)"
    if stored.controllers != wanted.controllers:
        return f"other controllers ({', '.join(stored.names)})"
    for key in ("seed", "solver", "window", "importance", "trajectories"):
        if (old := getattr(stored, key)) != (new := getattr(wanted, key)):
            unset = "all" if key == "trajectories" else "none"
            old, new = (unset if value is None else value for value in (old, new))
            return f"{key} {old}, not {new}"
    for part in {**stored.code, **wanted.code}:
        if stored.code.get(part) != wanted.code.get(part):
            return f"different code for the {part}"
    return None if stored.digest == wanted.digest else "a differently written scenario"


def _keep_finished(folder: Path, trials: int) -> None:
    """Refuse to replace the results of a finished study by those of a smaller one."""
    try:
        finished = read_json(folder / SUMMARY).get("trials")
    except InputError:
        return
    if isinstance(finished, int) and finished > trials:
        raise _refusal(folder, f"holds {finished:,} trials, more than the {trials:,} asked for")


def _repeat(
    folder: Path, prepared: Preparation, store: ChunkStore, simulator: Simulator, sound: list[range]
) -> None:
    """Catch what settings cannot show: a changed parameter, data file or library."""
    if names := miscounted(prepared, store, sound):
        cause = "an earlier release counted too few of their violations, which is now corrected"
        raise _refusal(folder, f"holds trials of `{names[0]}` that cannot be added to: {cause}")
    trials = sound[0][:CHECKED_TRIALS]
    stored = store.read(sound[0]).part(0, len(trials))
    if name := changed(simulator, trials, stored, stored):
        cause = (
            "the plant, the controller or a library has changed, or draws random numbers of its own"
        )
        if prepared.revision < REVISION:
            cause = (
                f"an earlier release stored them, whose result is now corrected; or else {cause}"
            )
        raise _refusal(folder, f"holds trials of `{name}` that now come out differently: {cause}")
