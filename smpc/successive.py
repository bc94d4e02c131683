"""Linearise a nonlinear model again and again, until the plan stops moving.

Each round solves the linearised problem and moves the nominal path towards its answer: only as
far as the linear model stays trustworthy, and less where the rounds overshoot. A round that is
infeasible takes the least-violation plan in place of the optimal one.
"""

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array, apply
from smpc.nonlinear import NonlinearModel
from smpc.planning import usable_solver
from smpc.problem import Problem, Search
from smpc.routing.geometry import separations
from smpc.routing.search import RouteSearch
from smpc.solvers.first import BeyondControl, OutOfReach, solve_first
from smpc.standard.lowering import standard_form
from smpc.standard.plans import plan_of
from smpc.standard.program import Instances, Policies
from smpc.standard.relaxation import relaxed

MOST_ROUNDS = 100
# The path has settled when no entry moves by more than this much of its range.
SETTLED = 1e-5
# The trust region: the linear model may miss no step by more than this much of a state's range.
TRUST = 0.02
# The half-spaces at obstacles follow the plan for this many rounds, and then stay.
TURNING_ROUNDS = 15


def linearised(problem: Problem, solver: str) -> Problem:
    """`problem`, linearised along its own optimal plan, and with its route if it has obstacles."""
    problem = converge(problem._searched(Search()), solver)
    if not problem.obstacles:
        return problem
    # Routes are compared on the linearisation without obstacles, which favours none of them.
    assert problem._search is not None
    search = (
        RouteSearch(problem, solver).run()._replace(linearizations=problem._search.linearizations)
    )
    return converge(problem._searched(search), solver)


def converge(problem: Problem, solver: str) -> Problem:
    """The same from its present linearisation and route."""
    share, last = 1.0, None
    for rounds in range(1, MOST_ROUNDS + 1):
        model, search = problem.model, problem._search
        assert isinstance(model, NonlinearModel)
        assert model.nominal is not None
        assert search is not None
        policy, feasible = _best_policy(problem, solver)
        origin, units, _, _ = problem._frame
        acting = problem._signals.delayed(policy.feedforward[0] + origin.inputs, model.delay)
        goal = policy.means[0, :, : model.n_states] + origin.states, acting
        ranges = [
            np.maximum(np.ptp(np.vstack(paths), axis=0), unit)
            for *paths, unit in zip(model.nominal, goal, units, strict=True)
        ]
        moves = [new - old for new, old in zip(goal, model.nominal, strict=True)]
        move = np.concatenate(
            [(part / size).ravel() for part, size in zip(moves, ranges, strict=True)]
        )
        if np.abs(move).max() <= SETTLED:
            if not feasible:
                raise InfeasibleError(
                    f"Infeasible near the guess: after {rounds} linearisations no plan meets the "
                    "constraints. If one exists, another `guess` may find it."
                )
            search = search._replace(linearizations=search.linearizations + rounds)
            return problem._searched(search)

        if last is not None and (change := move - last).any():
            # Aitken's rule: the share that would have cancelled the last two moves.
            share = float(np.clip(-share * (last @ change) / (change @ change), 0.05, 1))
        while share > 1e-4 and not _trusted(model, share * moves[0], share * moves[1], ranges[0]):
            share /= 2
        if search.route is not None and feasible and rounds <= TURNING_ROUNDS:
            plan = plan_of(problem, standard_form(problem)[0], policy, status="", solver="")
            search = search._replace(route=separations(problem, plan, search.route)[0])
        states, inputs = (old + share * by for old, by in zip(model.nominal, moves, strict=True))
        model = model._along(states, inputs, np.concatenate(ranges))
        problem, last = problem.replace(model=model)._searched(search), move
    raise SolverError(
        f"The linearisations did not converge in {MOST_ROUNDS} rounds: the plan still moves by "
        f"{np.abs(move).max():.2g} of its range. Try a `guess` nearer to the answer, or a larger R."
    )


def _best_policy(problem: Problem, solver: str) -> tuple[Policies, bool]:
    """The optimal policy, or else the least-violation one. Returns whether it is the first."""
    (program, instance), solver = standard_form(problem), usable_solver(problem, solver)
    try:
        return solve_first(program, instance, solver).policy, True
    except (InfeasibleError, SolverError, BeyondControl, OutOfReach):
        program, z, cap = relaxed(
            program, instance.z[0], instance.cap[0], problem._faces[0].on_input
        )
        loose = Instances(instance.mean, z[None], cap[None], np.empty((1, 0)), np.empty((1, 0, 0)))
        return solve_first(program, loose, solver).policy, False


def _trusted(model: NonlinearModel, states: Array, inputs: Array, ranges: Array) -> bool:
    """Whether the linear model holds after these moves of the nominal path."""
    assert model.nominal is not None
    x, u = model.nominal[0][:-1] + states[:-1], model.nominal[1] + inputs
    true = np.array([model._noise_free(k, x[[k]], u[[k]])[0] for k in range(len(u))])
    return bool(
        (np.abs(true - apply(model.A, x) - apply(model.B, u) - model.c) <= TRUST * ranges).all()
    )
