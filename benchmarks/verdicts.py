"""The long search for false verdicts."""

import logging
from collections import Counter

import joblib

from benchmarks.measure import at_most
from experiments.scenario import BUNDLED
from tests import verdicts
from tests.integer_problems import integer_case
from tests.problems import bundled

SEEDS = range(300)
TRIALS, STUDY_TRIALS = 400, 40


def _search(case: int | str) -> tuple[dict[str, list[str]], float, Counter]:
    """What is wrong by kind, the most that a change slows a study, and counts of trials and QPs."""
    logging.getLogger("smpc").setLevel(logging.ERROR)
    small = isinstance(case, int)
    problem, window, _ = integer_case(case) if small else (bundled(case), None, ())
    study, seconds = verdicts.study_of(problem, window, STUDY_TRIALS)
    found = {
        "broken guarantees": verdicts.broken_guarantees(problem, window, TRIALS) if small else [],
        "wrong counts": verdicts.wrong_counts(study) if small else [],
        "differences": [],
    }
    slowest, counts = 0.0, Counter(study["tube"].solves if "tube" in study.results else {})
    # An origin moves by a multiple of the white noise, and parameters are not carried over.
    movable = problem.model.D.any() and not problem.model.parameters
    for label, change in verdicts.CHANGES.items() if movable else ():
        other, taken = verdicts.study_of(change(problem), window, STUDY_TRIALS)
        found["differences"] += [f"{label}, {said}" for said in verdicts.differences(study, other)]
        if study.results.keys() == other.results.keys():
            counts["apart"] += sum(verdicts.other_violations(study, other).values())
            counts["compared"] += STUDY_TRIALS * len(study.results)
        for _ in range(2 * (taken > 1.5 * seconds)):  # Rule out the machine's noise.
            seconds = min(seconds, verdicts.study_of(problem, window, STUDY_TRIALS)[1])
            taken = min(taken, verdicts.study_of(change(problem), window, STUDY_TRIALS)[1])
        slowest = max(slowest, taken / seconds)
    return found, slowest, counts


def run() -> list[bool]:
    """all controllers on problems from small integers, and in other coordinates"""
    cases = [*SEEDS, *BUNDLED]
    tasks = joblib.Parallel(-1, return_as="generator")(map(joblib.delayed(_search), cases))
    totals, counts, slowest = Counter(), Counter(), (0.0, "")
    for case, (found, slowed, own) in zip(cases, tasks, strict=True):
        for kind, sentences in found.items():
            totals[kind] += len(sentences)
            for sentence in sentences:
                print(f"  {case}: {sentence}", flush=True)
        counts, slowest = counts + own, max(slowest, (slowed, str(case)))
    print(f"  {counts['apart']} of {counts['compared']:,} trials violate other rows after a change")
    return [
        *(at_most(kind, count, 0) for kind, count in totals.items()),
        at_most(f"times as slow in other coordinates, on {slowest[1]}", slowest[0], 2),
        at_most(
            "% of tube's re-solves that fail", 100 * counts["kept_failed"] / counts["total"], 1
        ),
    ]
