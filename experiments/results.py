"""From chunks to a `Study`. A run and `load_study` both end here, so they return the same."""

import functools
import os
from dataclasses import fields
from pathlib import Path

import numpy as np

from controllers import registry
from experiments.chunk import Chunk, in_blocks, join
from experiments.design import Design
from experiments.experiment import Experiment
from experiments.scenario import scenario_from_document
from experiments.statistics import Moments
from experiments.storage.chunks import ChunkStore
from experiments.storage.files import read_json
from experiments.storage.manifest import read_design
from experiments.storage.resume import SUMMARY
from experiments.study import PerTrial, Rates, Replay, Result, Study
from experiments.tally import Tally
from experiments.terminal import TerminalCheck
from smpc import InputError
from smpc.checks import choice, whole_number

CONFIDENCE = 0.95
_BLOCK = 1000


def load_study(folder: str | os.PathLike[str]) -> Study:
    """The study in `folder`, as its run returned it. This runs no code from the folder.

    A study that never finished is read as far as its first missing trial, with a warning.
    """
    path = Path(folder).expanduser().absolute()
    design = read_design(path)
    store = ChunkStore(design.settings, path)
    if (path / SUMMARY).exists():
        summary = read_json(path / SUMMARY)
        trials = whole_number(f"{path / SUMMARY}: trials", summary.get("trials"), 1)
        level = check_confidence(f"{path / SUMMARY}: confidence", summary.get("confidence"))
        return assemble(design, store, trials, level)
    if not (trials := store.complete()):
        raise InputError(str(folder), "holds no finished trials yet")
    unfinished = f"The run did not finish. These are its first {trials:,} trials."
    return assemble(design, store, trials, CONFIDENCE, warnings=(unfinished,))


def check_confidence(field: str, value: object) -> float:
    if not isinstance(value, float) or not 0.5 <= value < 1:
        raise InputError(field, f"must be at least 0.5 and less than 1, such as 0.95; got {value}")
    return float(value)


def assemble(
    design: Design,
    store: ChunkStore,
    trials: int,
    confidence: float,
    *,
    experiment: Experiment | None = None,
    warnings: tuple[str, ...] = (),
) -> Study:
    """The statistics of the first `trials` trials. `experiment` is kept for replays."""
    settings, names = design.settings, design.settings.names
    baseline = "solve-once" if "solve-once" in names else names[0]
    tallies = [Tally(design.problem, confidence, weighted=settings.importance) for _ in names]
    weights = Moments(1)
    for block in in_blocks(store.first(trials), _BLOCK):
        weights.add(block.weights[:, None], block.weights)
        for tally, record in zip(tallies, block.records, strict=True):
            tally.add(record, block.records[names.index(baseline)], block.weights)

    checks = [TerminalCheck(design.problem, tally.terminal) for tally in tallies]
    if design.problem.terminal_cov is not None:
        for block in in_blocks(store.first(trials), _BLOCK):
            for check, record in zip(checks, block.records, strict=True):
                check.add(record.terminal_state, block.weights)

    results = {}
    for i, (name, tally, check) in enumerate(zip(names, tallies, checks, strict=True)):
        rates = tally.rates()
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
            diverged=tally.diverged,
            solves=tally.solves(),
            seconds=tally.seconds,
            plan=design.plans.get(name),
            exact=design.exact.get(name),
            caveats=tuple(design.caveats.get(name, ())),
            states=np.concatenate(tally.states),
            inputs=np.concatenate(tally.inputs),
            _read=functools.partial(_per_trial, store, i, len(rates) - 2),
        )
        if labels := tally.degenerate():
            warnings += (_degenerate(name, labels),)
    return Study(
        problem=design.problem,
        document=settings.scenario,
        results=results,
        trials=trials,
        seed=settings.seed,
        confidence=confidence,
        solver=settings.solver,
        window=settings.window,
        baseline=baseline,
        mismatch=tuple(design.mismatch),
        noise_law=design.noise_law,
        effective_trials=weights.effective if settings.importance else None,
        warnings=warnings,
        versions=design.versions,
        folder=store.folder,
        _replay=functools.partial(_replay, design, experiment),
    )


def _degenerate(name: str, labels: list[str]) -> str:
    more = f" and {len(labels) - 1} more" if len(labels) > 1 else ""
    return (
        f"The importance weights degenerate for `{name}`: a few trials carry the rate of "
        f"{labels[0]}{more}. Go by the interval, or run more trials."
    )


def _per_trial(store: ChunkStore, index: int, halfspaces: int, count: int) -> PerTrial:
    weights, (record,) = join([Chunk(c.weights, [c.records[index]]) for c in store.first(count)])
    violated = record.violations(halfspaces)
    return PerTrial(record.cost, record.terminal_state, violated, record.diverged_at, weights)


def _replay(design: Design, experiment: Experiment | None, name: str, trial: int) -> Replay:
    settings = design.settings
    name, trial = choice("controller", name, settings.names), whole_number("trial", trial, 0)
    if experiment is None:
        builtin = settings.controllers[settings.names.index(name)][1]
        if builtin is None or "plant" in settings.code:
            cause = (
                f"replaying `{name}` needs the user's code, which a study's folder does not hold"
            )
            raise InputError("controller", cause)
        problem = design.problem
        controller = registry.build(
            builtin, problem, solver=settings.solver, window=settings.window
        )
        plant = scenario_from_document(dict(settings.scenario)).plant
        experiment = Experiment(problem, plant, {name: controller}, settings.seed, design.shifts)
    return experiment.replay(name, trial)
