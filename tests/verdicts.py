"""Search one problem for false verdicts. Each function returns what it finds, as sentences."""

from contextlib import contextmanager, suppress
from time import process_time

import numpy as np

from controllers import Tube, registry
from experiments import run_study
from smpc import InfeasibleError, SolverError, allocate_risk
from smpc.feedback.live import why_it_ends
from smpc.problem.statement import PER_STEP
from tests import recount
from tests.coordinates import moved, rescaled
from tests.problems import with_horizon

# In typical noises. Two certified plans may differ by this much, where they cost the same.
ON_A_LIMIT = 1e-3
CHANGES = {
    "origin 1e5": lambda problem: moved(problem, 1e5),
    "origin 1e9": lambda problem: moved(problem, 1e9),
    "units 1e4": lambda problem: rescaled(problem, 1e4),
    "units 1e-4": lambda problem: rescaled(problem, 1e-4),
}


@contextmanager
def _unless_too_short():
    """A tube's window may be too short to reach its terminal set."""
    try:
        yield
    except InfeasibleError as error:
        if "too short to reach a terminal set" not in str(error):
            raise


def controllers_for(problem, window):
    built = {}
    for name in registry.NAMES:
        # Fixed inputs often have no plan, or no route within the search's solves.
        excused = (InfeasibleError, SolverError) if name == registry.SAFE_OPEN_LOOP else ()
        with _unless_too_short(), suppress(*excused):
            built[name] = registry.build(name, problem, window=window)
    return built


def broken_guarantees(problem, window, trials):
    """Of every controller, and of a tube that runs on for three more horizons where it can."""
    problem = allocate_risk(problem)
    built = controllers_for(problem, window)
    found = [f"{name}: {said}" for name in built for said in _broken(problem, built[name], trials)]
    window = window or problem.model.delay + 2
    alike = all(c.steps is None and np.shape(c.risk) == () and c.risk for c in problem.constraints)
    steady = not (known := problem.model.disturbance) or not np.ptp(known.mean, axis=0).any()
    steady &= all(
        np.ptp(getattr(problem, key), axis=0).max() == 0
        for key in PER_STEP
        if getattr(problem, key) is not None
    )
    alike &= all(c.b is None or np.ndim(c.b) < 2 for c in problem.constraints)
    if alike and steady and not why_it_ends(problem, window):
        longer = with_horizon(problem, 4 * problem.horizon)
        for endless in (False, True):
            with _unless_too_short():
                tube = Tube(problem, window=window, endless=endless)
                found += [f"{endless=}: {said}" for said in _broken(longer, tube, trials)]
    return found


def _broken(problem, controller, trials):
    """Rates above their risks, which a second, larger sample must confirm."""
    risks, rows = recount.allowed(problem), problem.halfspaces
    suspects = np.ones(len(rows), bool)
    for seed, size, chance in ((0, trials, 0.01), (1, 5 * trials, 1e-5)):
        if suspects.any():
            excess = recount.excesses(problem, *recount.run(problem, controller, size, seed))
            counts = (~(excess <= recount.CLEAR)).sum(axis=0)
            suspects &= recount.too_often(counts, size, risks, chance)
            suspects &= (risks == 0) | (not controller.caveats())  # Hard limits need no guarantee.
    return [f"{counts[j] / size} on {rows.label(j)}" for j in np.flatnonzero(suspects)]


def study_of(problem, window, trials):
    """A study of every controller that takes `problem`, and the seconds that it took."""
    start, problem = process_time(), allocate_risk(problem)
    options = {"trials": trials, "trajectories": "all", "jobs": 1, "progress": False}
    study = run_study(problem, controllers=controllers_for(problem, window), **options)
    return study, process_time() - start


def wrong_counts(study):
    found = []
    for name, result in study.results.items():
        excess = recount.excesses(study.problem, result.states, result.inputs)
        least, most = ((~(excess <= margin)).sum(axis=0) for margin in (recount.CLEAR, 1e-10))
        counts = result.constraints.violations
        for j in np.flatnonzero((counts < least) | (counts > most)):
            found.append(
                f"{name}: {counts[j]}, not {least[j]}, on {study.problem.halfspaces.label(j)}"
            )
    return found


def other_violations(study, other):
    """For each controller, how many trials differ in a row on whose limit they do not lie."""
    counts, rows = {}, study.problem.halfspaces
    noise = (np.abs(rows.a) + rows.spanned) @ rows.signals.sizes(
        study.problem.halfspaces.frame.noise
    )
    for name, one in study.results.items():
        flipped = one.per_trial().violated != other[name].per_trial().violated
        clear = np.abs(rows.values(one.states, one.inputs) - rows.b) > ON_A_LIMIT * noise
        counts[name] = int((flipped & clear).any(axis=1).sum())
    return counts


def differences(study, other):
    """Where two studies of one problem differ.

    Rounding may tip the choice between two plans that cost the same, so one trial may differ.
    """
    if study.results.keys() != other.results.keys():
        return [f"the controllers are {', '.join(other.results)}"]
    found = []
    for name, apart in other_violations(study, other).items():
        results = study[name], other[name]
        alike = np.array_equal(*(result.per_trial().violated for result in results))
        first, second = ((r.terminal.missed, r.caveats, alike and r.verdict) for r in results)
        found += [f"{name}: {apart} trials violate other rows"] * (apart > 1)
        found += [f"{name}: {first} becomes {second}"] * (first != second)
    return found
