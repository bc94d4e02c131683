"""Why a problem is infeasible, and what would mend it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from smpc.errors import InfeasibleError, SmpcError
from smpc.models.nonlinear import NonlinearModel
from smpc.planning.allocation import Unshared, iterative_weights
from smpc.planning.diagnosis.conflicts import describe, find_conflicts
from smpc.planning.diagnosis.mends import Mend, find_mends
from smpc.planning.diagnosis.search import Probe, requirements
from smpc.planning.loop import settle
from smpc.problem.statement import Problem, carrying


@dataclass(frozen=True)
class Diagnosis:
    """What makes a problem infeasible. `print` gives it in words.

    Attributes
    ----------
    conflicts : tuple of str
        Each names requirements that cannot hold together, even with all the others removed.
    mends : tuple of Mend
        Alternatives, each with a `description` and a mended `problem` that has been solved.
    """

    conflicts: tuple[str, ...]
    mends: tuple[Mend, ...]

    def __str__(self) -> str:
        lines = ["Infeasible: " + "\nAlso, ".join(self.conflicts)]
        if self.mends:
            lines.append("Any one of these mends it:" if self.mends[1:] else "This mends it:")
        return "\n".join(lines + [f"  - {mend.description}" for mend in self.mends])


def diagnose(problem: Problem) -> Diagnosis | None:
    """Explain why `problem` is infeasible. Returns None unless a solver shows that it is.

    Obstacles are left out, since `solve` names those that block all routes. A nonlinear model is
    not diagnosed: one linearisation says little of it.

    Examples
    --------
    >>> from experiments import load_scenario
    >>> from smpc import diagnose, solve
    >>> tight = load_scenario("double-integrator").with_value("constraints.wall.b", 9)
    >>> diagnosis = diagnose(tight.problem)  # print it to read the cause and the mends
    >>> plan = solve(diagnosis.mends[0].problem)
    """
    if isinstance(problem.model, NonlinearModel):
        return None
    problem = carrying(problem, None)
    probe, log = Probe(problem, "riccati"), logging.getLogger("smpc")
    # The search takes dozens of solves, so it waits for `conic` only if it has to.
    if (feasible := probe.feasible(requirements(problem))) is None:
        probe.solver = "auto"
        feasible = probe.feasible(requirements(problem))
    if feasible is not False:
        return None
    if iterative_weights(problem).any():  # The probe knows only the even split.
        with suppress(SmpcError):
            settle(problem, "auto")
            return None
    log.info("No plan exists. Looking for the cause.")
    conflicts, sentences = [], []
    for conflict in find_conflicts(probe):
        conflicts.append(conflict)
        sentences.append(describe(problem, conflict))
        log.info("Found: %s", sentences[-1])
    return Diagnosis(tuple(sentences), find_mends(probe, conflicts))


@contextmanager
def explained(problem: Problem, search: bool = True) -> Iterator[None]:
    """Put the diagnosis into an `InfeasibleError` raised inside, if `problem` is its cause."""
    try:
        yield
    except Unshared:
        raise
    except InfeasibleError:
        if not search or (diagnosis := diagnose(problem)) is None:
            raise
        raise InfeasibleError(str(diagnosis)) from None
