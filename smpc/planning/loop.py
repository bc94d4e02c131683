"""The outer loop of `solve`: fix something, solve a convex problem, look, and fix it better."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import ClassVar, Protocol

import numpy as np

from smpc.errors import InfeasibleError, SmpcError, SolverError
from smpc.linalg import Array
from smpc.models.faults import Jump
from smpc.models.nonlinear import NonlinearModel, flow_of
from smpc.planning.allocation import Allocating, iterative_weights, within_joint_risks
from smpc.planning.linearising import Linearising, refuse_a_lost_start
from smpc.planning.reweighting import Reweighting
from smpc.planning.rounds import Round
from smpc.planning.routing.geometry import check_ends
from smpc.planning.routing.search import Routing
from smpc.planning.safest import MOST, least_risks
from smpc.planning.scouting.scout import Scout, crowded, off_the_saddle
from smpc.problem.fixed import Fixed
from smpc.problem.risks import with_risks
from smpc.problem.statement import Problem, carrying
from smpc.threads import one_thread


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
# Nor do the weights before fuel's, which close the steps that one route does not need.
STEPS: tuple[type[Step], ...] = (Linearising, Routing, Reweighting, Allocating)
# Steps that unsettle each other take turns until the cost changes by less than this share.
AT_REST, MOST_TURNS = 2e-4, 20


def settle(problem: Problem, solver: str, patient: bool = False, blind: bool = False) -> Round:
    """The round in which every step is settled. It need not have been solved yet.

    A `patient` loop follows a nonlinear model's guess to its end, however slow that is. A `blind`
    one plans without feedback.
    """
    if (problem := carrying(problem, None) if blind else problem).fixed is None:
        check_ends(problem)
    first = Round(problem, solver)
    first = first.under(Fixed(blind=True)) if blind else first
    try:
        return _settle(first, patient)
    except InfeasibleError as error:
        if not Allocating.applies(first):
            raise
        try:
            safest = safest_risks(problem, iterative_weights(problem), solver, blind)
        except (InfeasibleError, SolverError):
            raise error from None
    return _settle(
        first.under(first.fixed._replace(risks=within_joint_risks(problem, safest))), patient
    )


def safest_risks(problem: Problem, weights: Array, solver: str, blind: bool) -> Array:
    """`least_risks`, on the linearisation and the route of a plan that takes all risk it can."""
    lax = with_risks(
        problem, np.where(weights > 0, MOST / 2, problem.halfspaces.risk), problem.model
    )
    if not (problem.obstacles or isinstance(problem.model, NonlinearModel)):
        return least_risks(Round(lax, solver).under(Fixed(blind=blind)), weights)
    last = settle(lax, solver, blind=blind)
    return least_risks(last.under(last.fixed._replace(thrusts=None)), weights)


def _settle(first: Round, patient: bool) -> Round:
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
        repeating = [step for step in steps[: i + 1] if step.repeats]
        last = _each_once(last, [kind, *(step for step in repeating if step is not kind)])
        for _ in range(MOST_TURNS if len(repeating) > 1 else 0):
            before, last = last.objective, _each_once(last, reversed(repeating))
            if abs(last.objective - before) <= AT_REST * abs(before):
                break
    return last


def _each_once(last: Round, steps: Iterable[type[Step]]) -> Round:
    for step in (kind() for kind in steps):
        while not step.settled:
            last = last.under(step.improve(last))
    return last
