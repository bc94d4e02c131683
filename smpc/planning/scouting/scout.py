"""Descend from several starts, and past any obstacles, to paths that a plan can settle on."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import qr

from smpc.errors import InfeasibleError, SmpcError, SolverError
from smpc.linalg import Array, Indices
from smpc.models.linearisation import along
from smpc.models.nonlinear import Curvature, NonlinearModel, copy_with
from smpc.planning.rounds import Round
from smpc.planning.routing.rough import RoughRouting
from smpc.planning.scouting.descent import Descent, Found
from smpc.planning.scouting.starts import Start, from_nothing, near
from smpc.planning.scouting.terrain import Terrain
from smpc.planning.shortfalls import no_path
from smpc.problem.fixed import Fixed
from smpc.problem.statement import Problem
from smpc.standard.lq import by_term, riccati, sensitivities, terminal_terms
from smpc.standard.program import Program

# Costs this near are those of one optimum.
ALIKE = 5e-3
# It tries at least this many starts, and goes on until two agree on the best optimum.
LEAST_STARTS = 3
# More obstacles in three dimensions than this take the full search for a route half a minute.
CROWD = 8
# What costs next to nothing would drift for ever. A move by its range costs this share of the plan.
TETHER = 0.01
# A terminal state follows from the others if inputs move it this much less than those.
IMPLIED = 1e-4


def crowded(problem: Problem) -> bool:
    return sum(len(shape.of) == 3 for shape in problem.halfspaces.shapes) > CROWD


class Scout:
    """Finds mean paths for the `first` round's problem, which has a nonlinear model."""

    def __init__(self, first: Round) -> None:
        problem, model = first.problem, first.problem.model
        assert isinstance(model, NonlinearModel)
        self._first, self._model, self._rounds, self._solves = first, model, 0, 0
        quiet = copy_with(model, D=0 * model.D, E=0 * model.E, curvature=None)
        calm = problem.replace(model=quiet, initial_cov=0.0, terminal_cov=None)
        self._calm, self._tried = Round(calm, "riccati"), list[Found]()

    def paths(self) -> Iterator[Fixed]:
        """A record for each optimum that it finds, the best first. Raises if there is none."""
        problem = self._first.problem
        found = self._from_starts(None, 1 if problem.obstacles else LEAST_STARTS)
        if found and problem.obstacles:
            found = self._past_obstacles(found[0])
        if not found:
            raise self._failure()
        for i, each in enumerate(found):
            if not i or not _alike(each, found[i - 1]):
                yield self.record(each)

    def descend(self, start: Start, route: Array | None, lenient: bool = False) -> Found:
        found = Descent(Terrain(self._calm, start, route, lenient)).run()
        self._rounds += found.rounds
        self._tried.append(found)
        return found

    def near(self, states: Array, inputs: Array) -> Start:
        return near(self._calm.problem, states, inputs)

    def record(self, found: Found) -> Fixed:
        acting = self._first.problem.halfspaces.signals.delayed(found.inputs, self._model.delay)
        weights = Curvature(found.curvature / np.sqrt(2), TETHER * abs(found.cost) / len(acting))
        model = copy_with(along(found.model, found.states, acting, found.sizes), curvature=weights)
        fixed = self._first.fixed._replace(
            model=model, route=found.route, solves=self._solves, linearizations=self._rounds
        )
        return fixed._replace(pinned=_independent(self._first.under(fixed).lowered.program))

    def _from_starts(self, route: Array | None, least: int) -> list[Found]:
        """The sound paths. A guess that leads to one ends the search, as does zero if `least` is 1.

        Otherwise it tries at `least` so many starts.
        """
        model, found = self._model, list[Found]()
        guessed = model.guess.any() or model.state_guess is not None
        if model.nominal and (guessed or least == 1):
            inputs = np.column_stack(
                [np.roll(u, -lag) for u, lag in zip(model.nominal[1].T, model.delays, strict=True)]
            )
            if found := _sound([self.descend(self.near(model.nominal[0], inputs), route)]):
                return found
        for count, start in enumerate(from_nothing(self._calm.problem), 1):
            found = _sound([*found, self.descend(start, route)])
            agreed = len(found) > 1 and _alike(*found[:2])
            if found and count >= least and (agreed or least == 1):
                break
        return found

    def _past_obstacles(self, free: Found) -> list[Found]:
        """Search for a route along the best path so far, and push starts out the nearest way."""
        problem, self._tried = self._first.problem, []
        found = self._routed(free)
        if found and crowded(problem):
            return found
        local = self._from_starts(np.zeros(problem.halfspaces.of.shape), LEAST_STARTS)
        found = _sound([*found, *local])
        return _sound([*found, *self._routed(found[0])]) if found else found

    def _routed(self, base: Found) -> list[Found]:
        record = self.record(base)
        assert record.model is not None
        search = RoughRouting()
        try:
            route = search.improve(self._first.hasty().under(record._replace(route=None))).route
        except (InfeasibleError, SolverError):
            return []
        finally:
            self._solves += search.solves
        return _sound([self.descend(self.near(*search.path(route)), route)])

    def _failure(self) -> SmpcError:
        """What the path that comes nearest still violates."""
        tries, best = len(self._tried), min(self._tried, key=lambda each: each.fault)
        nearest = self.descend(self.near(best.states, best.inputs), best.route, lenient=True)
        acting = self._first.problem.halfspaces.signals.delayed(nearest.inputs, self._model.delay)
        model = along(nearest.model, nearest.states, acting, nearest.sizes)
        return no_path(
            self._first.problem.replace(model=model), nearest.inputs, nearest.sizes, tries
        )


def off_the_saddle(first: Round, last: Round) -> Iterator[Fixed]:
    """A path near the `last` round's plan, if that is symmetric and a nudge leads away from it.

    Rounds without curvature are repelled by a saddle. They end on one only if a symmetry of the
    guess keeps some mix of the inputs from ever moving.
    """
    model, plan = last.problem.model, last.plan
    assert isinstance(model, NonlinearModel)
    sizes = np.maximum(np.ptp(plan.feedforward, axis=0), last.problem.halfspaces.frame.units.inputs)
    if _least_move((plan.feedforward - model.guess) / sizes) > 1e-6:
        return
    scout = Scout(first)
    found = scout.descend(scout.near(plan.means, plan.feedforward), last.fixed.route)
    moves = (found.inputs - model.guess) / found.sizes[model.n_states :]
    if not found.fault and _least_move(moves) > 1e-2:
        yield scout.record(found)


def _independent(program: Program) -> Indices:
    """The pinned states that inputs can steer apart. Three entries of a unit quaternion can be."""
    if not len(program.pinned):
        return program.pinned
    sizes = np.concatenate(program.units[::-1])
    feedback = riccati(program, np.broadcast_to(np.diag(1 / sizes), program.mean_root.shape))
    ends = terminal_terms(program, np.diag(1 / program.units.states)[program.pinned])
    R, order = qr(by_term(sensitivities(program, feedback, ends)[0]).T, mode="r", pivoting=True)
    steered = np.abs(np.diag(R)) > IMPLIED * abs(R[0, 0])
    return np.sort(program.pinned[order[: np.count_nonzero(steered)]])


def _least_move(moves: Array) -> float:
    """How far the mix of inputs moves that moves least."""
    return float(np.linalg.svd(moves, compute_uv=False)[-1] / np.sqrt(len(moves)))


def _sound(found: Iterable[Found]) -> list[Found]:
    return sorted((each for each in found if not each.fault), key=lambda each: each.cost)


def _alike(one: Found, other: Found) -> bool:
    return abs(one.cost - other.cost) <= ALIKE * abs(one.cost)
