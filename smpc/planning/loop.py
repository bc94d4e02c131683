"""The outer loop of `solve`: fix something, solve a convex problem, look, and fix it better."""

from typing import ClassVar, Protocol

from smpc.planning.allocation import Allocating
from smpc.planning.linearising import Linearising
from smpc.planning.rounds import Round
from smpc.planning.routing.geometry import check_ends
from smpc.planning.routing.search import Routing
from smpc.problem.fixed import Fixed
from smpc.problem.statement import Problem


class Step(Protocol):
    """Settles one thing that keeps a problem from being convex. Each turn has a new object.

    Attributes
    ----------
    repeats : bool
        Whether it takes another turn after each later step, whose changes may unsettle it.
    settled : bool
        Set by `improve`, when the record that it returns is its last.
    """

    repeats: ClassVar[bool]
    settled: bool

    @staticmethod
    def applies(problem: Problem) -> bool: ...

    def improve(self, last: Round) -> Fixed:
        """Look at the `last` round, and return what the next one shall have fixed."""


# Routes are compared on the linearisation without obstacles, which favours none of them.
STEPS: tuple[type[Step], ...] = (Linearising, Routing, Allocating)


def settle(problem: Problem, solver: str) -> Round:
    """The round in which every step is settled. It need not have been solved yet."""
    if problem.fixed is None:
        check_ends(problem)
    steps, last = [kind for kind in STEPS if kind.applies(problem)], Round(problem, solver)
    for i, kind in enumerate(steps):
        for step in (kind(), *(earlier() for earlier in steps[:i] if earlier.repeats)):
            while not step.settled:
                last = last.under(step.improve(last))
    return last
