"""The outer loop of `solve`: fix something, solve a convex problem, look, and fix it better."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import ClassVar, Protocol

from smpc.errors import InfeasibleError, SmpcError, SolverError
from smpc.models.faults import Jump
from smpc.models.nonlinear import NonlinearModel, flow_of
from smpc.planning.allocation import Allocating
from smpc.planning.linearising import Linearising, refuse_a_lost_start
from smpc.planning.rounds import Round
from smpc.planning.routing.geometry import check_ends
from smpc.planning.routing.search import Routing
from smpc.planning.scouting.scout import Scout, crowded, off_the_saddle
from smpc.problem.fixed import Fixed
from smpc.problem.statement import Problem
from smpc.solvers.threads import one_thread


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
    def applies(first: Round) -> bool: ...

    def improve(self, last: Round) -> Fixed:
        """Look at the `last` round, and return what the next one shall have fixed."""


# Routes are compared on the linearisation without obstacles, which favours none of them.
STEPS: tuple[type[Step], ...] = (Linearising, Routing, Allocating)


def settle(problem: Problem, solver: str, patient: bool = False) -> Round:
    """The round in which every step is settled. It need not have been solved yet.

    A `patient` loop follows a nonlinear model's guess to its end, however slow that is.
    """
    if problem.fixed is None:
        check_ends(problem)
    first = Round(problem, solver)
    if not Linearising.applies(first):
        return _in_turn(first)
    last = settle_nonlinear(first, patient)
    model = last.problem.model
    assert isinstance(model, NonlinearModel)
    if (flow := flow_of(model)) and flow.substeps > (flow.stated or flow.substeps):
        logging.getLogger("smpc").warning(
            f"substeps: {flow.stated} are too few for this plan, so it takes {flow.substeps}."
        )
    return last


@one_thread()
def settle_nonlinear(first: Round, patient: bool = False) -> Round:
    """From the guess, which is quickest. Where that leads nowhere, from paths that are sought."""
    problem, model = first.problem, first.problem.model
    assert isinstance(model, NonlinearModel)
    refuse_a_lost_start(first)
    if patient or (model.state_guess is None and not crowded(problem)):
        try:
            last = _in_turn(first if patient else first.hasty())
        except Jump:
            raise
        except SmpcError:
            pass
        else:
            with suppress(SmpcError):
                other = _first_to_settle(first, off_the_saddle(first, last))
                if other.objective < last.objective - 1e-3 * abs(last.objective):
                    return other
            return last
    return _first_to_settle(first, Scout(first).paths())


def _first_to_settle(first: Round, records: Iterable[Fixed]) -> Round:
    failures: list[SmpcError] = []
    for fixed in records:
        try:
            return _in_turn(first.under(fixed))
        except (InfeasibleError, SolverError) as failure:
            failures.append(failure)
    raise failures[0] if failures else SolverError("There is no path to begin from.")


def _in_turn(first: Round) -> Round:
    steps, last = [kind for kind in STEPS if kind.applies(first)], first
    for i, kind in enumerate(steps):
        for step in (kind(), *(earlier() for earlier in steps[:i] if earlier.repeats)):
            while not step.settled:
                last = last.under(step.improve(last))
    return last
