"""Why a problem is infeasible, and what would mend it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from smpc.diagnosis.conflicts import describe, find_conflicts
from smpc.diagnosis.mends import Mend, find_mends
from smpc.diagnosis.search import infeasible
from smpc.errors import InfeasibleError
from smpc.problem import Problem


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
    """Explain why `problem` is infeasible. Returns None unless a solver shows that it is."""
    if not infeasible(problem):
        return None
    logging.getLogger("smpc").info("No plan exists. Looking for the cause and for mends.")
    conflicts = find_conflicts(problem)
    sentences = tuple(describe(problem, conflict) for conflict in conflicts)
    return Diagnosis(sentences, find_mends(problem, conflicts))


@contextmanager
def explained(problem: Problem) -> Iterator[None]:
    """Put the diagnosis into an `InfeasibleError` raised inside, if `problem` is its cause."""
    try:
        yield
    except InfeasibleError:
        if (diagnosis := diagnose(problem)) is None:
            raise
        raise InfeasibleError(str(diagnosis)) from None
