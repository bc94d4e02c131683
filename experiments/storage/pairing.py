"""Whether the trials of two stored studies met the same noise."""

import numpy as np

from experiments.findings import Findings
from experiments.preparation import Preparation
from experiments.scenario import scenario_from_document
from experiments.storage.files import read_json
from experiments.storage.manifest import MANIFEST, read_preparation
from experiments.workers.stream import noise_mark, same_noise


def relation(first: Findings, other: Findings) -> str:
    """Returns "paired", "independent" or "overlapping".

    One seed is not enough. With another horizon or another number of noises the same numbers go to
    other trials and steps, and importance sampling shifts them by a mixture of its own.
    """
    folders = [study.folder for study in (first, other) if study.folder]
    a, b = map(read_preparation, folders)
    if a.settings.seed != b.settings.seed:
        return "independent"
    marks = [read_json(folder / MANIFEST).get("noise_mark") for folder in folders]
    if None in marks and a.versions.get("numpy") == b.versions.get("numpy"):
        marks = [_mark_now(a), _mark_now(b)]
    known = [mark for mark in marks if isinstance(mark, list | tuple)]
    shared = len(known) == 2 and same_noise(*known) and np.array_equal(a.shifts, b.shifts)
    return "paired" if shared else "overlapping"


def _mark_now(prepared: Preparation) -> tuple[float, ...] | None:
    """For a folder that stored none. How much noise a user's plant took is not known."""
    if "plant" in prepared.settings.code:
        return None
    plant = scenario_from_document(dict(prepared.settings.scenario)).plant
    return noise_mark(prepared.problem, plant, prepared.settings.seed)
