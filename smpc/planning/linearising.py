"""Linearise a nonlinear model again and again, until the plan stops moving.

Each round solves the linearised problem and moves the nominal path towards its answer: only as
far as the linear model stays trustworthy, and less where the rounds overshoot. A round that is
infeasible takes the least-violation plan in place of the optimal one.
"""

from typing import ClassVar

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array, apply
from smpc.lowering.to_plan import plan_of
from smpc.models.linearisation import along, noise_free
from smpc.models.nonlinear import NonlinearModel
from smpc.planning.rounds import Round
from smpc.planning.routing.geometry import separations
from smpc.problem.fixed import Fixed
from smpc.problem.statement import Problem
from smpc.solvers.first import BeyondControl, OutOfReach, solve_first
from smpc.standard.program import Instances, Policies
from smpc.standard.relaxation import relaxed

MOST_ROUNDS = 100
# The path has settled when no entry moves by more than this much of its range.
SETTLED = 1e-5
# The trust region: the linear model may miss no step by more than this much of a state's range.
TRUST = 0.02
# The half-spaces at obstacles follow the plan for this many rounds, and then stay.
TURNING_ROUNDS = 15


class Linearising:
    """Fixes the path that the model is linearised along, and turns any route with it."""

    repeats: ClassVar[bool] = True

    def __init__(self) -> None:
        self.settled, self._rounds, self._share = False, 0, 1.0
        self._move: Array | None = None

    @staticmethod
    def applies(problem: Problem) -> bool:
        return isinstance(problem.model, NonlinearModel) and problem.fixed is None

    def improve(self, last: Round) -> Fixed:
        model, rows = last.problem.model, last.problem.halfspaces
        assert isinstance(model, NonlinearModel)
        assert model.nominal is not None
        self._rounds += 1
        fixed = last.fixed._replace(linearizations=last.fixed.linearizations + 1)
        (policy, feasible), (origin, units, _, _) = _best_policy(last), rows.frame
        acting = rows.signals.delayed(policy.feedforward[0] + origin.inputs, model.delay)
        goal = policy.means[0, :, : model.n_states] + origin.states, acting
        ranges = [
            np.maximum(np.ptp(np.vstack(paths), axis=0), unit)
            for *paths, unit in zip(model.nominal, goal, units, strict=True)
        ]
        moves = [new - old for new, old in zip(goal, model.nominal, strict=True)]
        move = np.concatenate([(by / size).ravel() for by, size in zip(moves, ranges, strict=True)])
        self.settled = bool(np.abs(move).max() <= SETTLED)
        self._refuse_a_dead_end(feasible, move)
        if self.settled:
            return fixed

        share = self._aitken(move)
        while share > 1e-4 and not _trusted(model, share * moves[0], share * moves[1], ranges[0]):
            share /= 2
        self._share, self._move = share, move
        if fixed.route is not None and feasible and self._rounds <= TURNING_ROUNDS:
            plan = plan_of(last.lowered, policy, status="", solver="")
            fixed = fixed._replace(route=separations(last.problem, plan, fixed.route)[0])
        states, inputs = (old + share * by for old, by in zip(model.nominal, moves, strict=True))
        return fixed._replace(model=along(model, states, inputs, np.concatenate(ranges)))

    def _aitken(self, move: Array) -> float:
        """The share of `move` that would have cancelled it and the last one."""
        if self._move is None or not (change := move - self._move).any():
            return self._share
        return float(np.clip(-self._share * (self._move @ change) / (change @ change), 0.05, 1))

    def _refuse_a_dead_end(self, feasible: bool, move: Array) -> None:
        if self.settled and not feasible:
            raise InfeasibleError(
                f"Infeasible near the guess: after {self._rounds} linearisations no plan meets the "
                "constraints. If one exists, another `guess` may find it."
            )
        if not self.settled and self._rounds == MOST_ROUNDS:
            raise SolverError(
                f"The linearisations did not converge in {MOST_ROUNDS} rounds: the plan still "
                f"moves by {np.abs(move).max():.2g} of its range. Try a `guess` nearer to the "
                "answer, or a larger R."
            )


def _best_policy(last: Round) -> tuple[Policies, bool]:
    """The optimal policy, or else the least-violation one. Returns whether it is the first."""
    solver, program, instance = last.solver, last.lowered.program, last.lowered.instance
    try:
        return solve_first(program, instance, solver).policy, True
    except (InfeasibleError, SolverError, BeyondControl, OutOfReach):
        firm = last.lowered.faces.rows.on_input
        program, z, cap = relaxed(program, instance.z[0], instance.cap[0], firm)
        loose = Instances(instance.mean, z[None], cap[None], np.empty((1, 0)), np.empty((1, 0, 0)))
        return solve_first(program, loose, solver).policy, False


def _trusted(model: NonlinearModel, states: Array, inputs: Array, ranges: Array) -> bool:
    """Whether the linear model holds after these moves of the nominal path."""
    assert model.nominal is not None
    x, u = model.nominal[0][:-1] + states[:-1], model.nominal[1] + inputs
    true = np.array([noise_free(model, k, x[[k]], u[[k]])[0] for k in range(len(u))])
    return bool(
        (np.abs(true - apply(model.A, x) - apply(model.B, u) - model.c) <= TRUST * ranges).all()
    )
