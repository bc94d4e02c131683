"""Linearise a nonlinear model again and again, until the plan stops moving.

Each round solves the linearised problem and moves the nominal path towards its answer: only as
far as the linear model stays trustworthy, and less where the rounds overshoot. A round that is
infeasible takes the least-violation plan in place of the optimal one.
"""

from typing import ClassVar

import numpy as np

from smpc.errors import InfeasibleError, SmpcError
from smpc.linalg import Array, apply
from smpc.lowering.to_plan import plan_of
from smpc.models.differences import Undefined, around
from smpc.models.faults import refuse_jumps
from smpc.models.integration import Accuracy
from smpc.models.linearisation import along, refined
from smpc.models.nonlinear import NonlinearModel, copy_with, noise_free
from smpc.plan import Plan
from smpc.planning.rounds import Round
from smpc.planning.routing.geometry import separations
from smpc.planning.shortfalls import missed_targets, no_end, no_room
from smpc.problem.fixed import Fixed
from smpc.problem.signals import delayed
from smpc.problem.tightening import planned_risk
from smpc.solvers.first import solve_first
from smpc.standard.feasibility import violated
from smpc.standard.program import Instances, Policies, empty_answers
from smpc.standard.relaxation import relaxed

MOST_ROUNDS = 100
# The path has settled when no entry moves by more than this much of its range.
SETTLED = 1e-5
# One that was sought is optimal already but for its margins. It may creep by this much, if the
# plan obeys the model and its cost changes by less than this share. Until then its tether
# tightens.
CREEPING, NO_GAIN = 1e-2, 1e-4
# The trust region: the linear model may miss no step by more than this much of a state's range.
TRUST = 0.02
# The half-spaces at obstacles follow the plan for this many rounds, and then stay.
TURNING_ROUNDS = 15
# Rounds without a plan are slow and seldom end well. They may have this many half-spaces in all,
# and this many each.
MOST_VAIN_ROWS, MOST_ROWS = 20_000, 4000
# The model is checked for jumps and for its integration over this many standard deviations.
SPREAD = 4


class Linearising:
    """Fixes the path that the model is linearised along, and turns any route with it."""

    repeats: ClassVar[bool] = True

    def __init__(self) -> None:
        self.settled, self._rounds, self._share, self._vain_rows = False, 0, 1.0, 0
        self._move: Array | None = None
        self._cost = np.inf

    @staticmethod
    def applies(first: Round) -> bool:
        return isinstance(first.problem.model, NonlinearModel) and first.stated.fixed is None

    def improve(self, last: Round) -> Fixed:
        model, rows = last.problem.model, last.problem.halfspaces
        assert isinstance(model, NonlinearModel)
        assert model.nominal is not None
        self._rounds += 1
        fixed = last.fixed._replace(linearizations=last.fixed.linearizations + 1)
        (states, inputs), (plan, feasible) = model.nominal, self._best_plan(last)
        goal = plan.means, rows.signals.delayed(plan.feedforward, model.delay)
        ranges = [
            np.maximum(np.ptp(np.vstack(paths), axis=0), unit)
            for *paths, unit in zip(model.nominal, goal, rows.frame.units, strict=True)
        ]
        sizes, moves = np.concatenate(ranges), (goal[0] - states, goal[1] - inputs)
        move = np.concatenate([(by / size).ravel() for by, size in zip(moves, ranges, strict=True)])
        largest, cost = float(np.abs(move).max()), plan.cost + plan.penalty
        level, self._cost = abs(cost - self._cost) <= NO_GAIN * abs(cost), cost
        still = largest <= SETTLED or (level and largest <= CREEPING and _may_creep(model, moves))
        if still or self._rounds == MOST_ROUNDS:
            finer, accuracy = _checked(model, plan, sizes)
            if finer.substeps != model.substeps and self._rounds < MOST_ROUNDS:
                self._move = None
                return fixed._replace(model=along(finer, states, inputs, sizes))
            if not feasible or missed_targets(last.problem, plan.means[-1], 10 * sizes):
                raise no_room(last.problem, plan, sizes)
            if not still:
                raise no_end(largest, self._rounds)
            self.settled = True
            return fixed._replace(accuracy=accuracy)

        share = self._aitken(move)
        while share > 1e-4 and not _holds(model, moves, share, TRUST * ranges[0]):
            share /= 2
        self._share, self._move = share, move
        if fixed.route is not None and feasible and self._rounds <= TURNING_ROUNDS:
            route, _ = separations(last.problem, plan.means, plan.covariances, fixed.route)
            fixed = fixed._replace(route=route)
        if (curvature := model.curvature) and (level or self._rounds > TURNING_ROUNDS):
            tether = curvature.tether * (10 if level else 1.5)
            model = copy_with(model, curvature=curvature._replace(tether=tether))
        path = states + share * moves[0], inputs + share * moves[1]
        return fixed._replace(model=along(model, *path, sizes))

    def _aitken(self, move: Array) -> float:
        """The share of `move` that would have cancelled it and the last one."""
        if self._move is None or not (change := move - self._move).any():
            return self._share
        return float(np.clip(-self._share * (self._move @ change) / (change @ change), 0.05, 1))

    def _best_plan(self, last: Round) -> tuple[Plan, bool]:
        """The optimal plan, or else the least-violation one. Returns whether it is the first."""
        solver, program, instance = last.solver, last.lowered.program, last.lowered.instance
        try:
            return last.plan, True
        except SmpcError:
            self._vain_rows += len(program.rows.b)
            if last.is_hasty and (
                self._vain_rows > MOST_VAIN_ROWS or len(program.rows.b) > MOST_ROWS
            ):
                raise
        solver = "riccati" if last.is_hasty and solver == "auto" else solver
        firm, room = last.lowered.faces.rows.on_input, empty_answers(program, 1).policies[3:]
        program, z, cap = relaxed(program, instance.z[0], instance.cap[0], firm)
        loose = Instances(instance.mean, z[None], cap[None], np.empty((1, 0)), np.empty((1, 0, 0)))
        policy = Policies(*solve_first(program, loose, solver).policy[:3], *room)
        return plan_of(last.lowered, policy, status="", solver=""), False


def refuse_a_lost_start(first: Round) -> None:
    """A limit that the initial distribution breaks is the one proof that needs no dynamics."""
    problem, faces = first.problem, first.lowered.faces
    rows, n = faces.rows, problem.model.n_states
    given = np.flatnonzero((rows.step == 0) & (rows.on == "state") & ~rows.a[:, n:].any(axis=1))
    a, z, cap = rows.a[given, :n], *(part[0, given] for part in first.lowered.instance[1:3])
    slack = rows.b[given] - a @ problem.initial_mean
    sigma, resolution = (
        np.sqrt(np.vecdot(a @ problem.initial_cov, a).clip(0)),
        rows.resolution[given],
    )
    if (lost := violated(slack, z, sigma, resolution) & np.isinf(cap)).any():
        i, j = lost.argmax(), faces.owners[given[lost.argmax()]]
        risk = planned_risk(slack, sigma, resolution, rows.tightening[given])[i]
        raise InfeasibleError(
            f"Infeasible: {problem.halfspaces.label(j)} has risk {risk:.3g} under the initial "
            f"distribution, and its limit is {problem.halfspaces.risk[j]:.3g}."
        )


def _checked(model: NonlinearModel, plan: Plan, sizes: Array) -> tuple[NonlinearModel, Accuracy]:
    """`model` with the substeps that the plan's spread needs, and where those are then enough."""
    assert model.nominal is not None
    assert model.accuracy is not None
    states, inputs = (
        np.diagonal(v, axis1=1, axis2=2) for v in (plan.covariances, plan.input_covariances)
    )
    sigma = np.sqrt(np.hstack([states[:-1], delayed(inputs, model.delay, 0 * inputs[0])]).clip(0))
    centres = np.hstack([model.nominal[0][:-1], model.nominal[1]])
    reach, tolerance = np.clip(SPREAD * sigma, 1e-3 * sizes, sizes), model.accuracy.tolerance
    causes = np.tile(SPREAD * model.causes.sizes, (len(centres), 1))
    centres, reach = np.hstack([centres, 0 * causes]), np.hstack([reach, causes])
    refuse_jumps(model, centres, reach)
    return refined(model, around(centres, reach), tolerance), Accuracy(tolerance, centres, reach)


def _may_creep(model: NonlinearModel, moves: tuple[Array, Array]) -> bool:
    assert model.accuracy is not None
    return model.curvature is not None and _holds(model, moves, 1, model.accuracy.tolerance / 2)


def _holds(
    model: NonlinearModel, moves: tuple[Array, Array], share: float, tolerance: Array
) -> bool:
    """Whether the linear model holds after that `share` of these moves of the nominal path."""
    assert model.nominal is not None
    x, u = (old + share * by for old, by in zip(model.nominal, moves, strict=True))
    x = x[:-1]
    try:
        true = np.array([noise_free(model, k, x[[k]], u[[k]])[0] for k in range(len(u))])
    except Undefined:
        return False
    return bool((np.abs(true - apply(model.A, x) - apply(model.B, u) - model.c) <= tolerance).all())
