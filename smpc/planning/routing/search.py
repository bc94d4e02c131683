"""Branch and bound: solve without the half-spaces that are not yet chosen, take the deepest
intrusion, and branch on that obstacle's faces. A solve bounds the cost of all that descend from it.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array
from smpc.planning.rounds import Round
from smpc.planning.routing.geometry import Detours, pinched, separations
from smpc.problem.fixed import Fixed
from smpc.problem.statement import Problem

# Costs closer than this are the same, as far as the solvers can tell.
SAME = 1e-6
# The share of the solves that goes by the best bound alone, which is the quickest way to a proof.
PATIENCE = 0.1
MOST_REFINEMENTS = 20


@dataclass(frozen=True, eq=False)
class Node:
    """Some choices of normals, `(p, 3)`, and a bound on the cost of any route that has them.

    Once it is solved it has the `means` of the plan that attains the bound, each row's best normal
    under that plan, and the room that this leaves. Until then `room` is an estimate.
    """

    bound: float
    route: Array
    room: Array
    means: Array | None = None
    normals: Array | None = None

    @property
    def intrusion(self) -> float:
        return float(-self.room.clip(None, 0).sum())


class Routing:
    """Fixes the half-space of each obstacle's row, in at most the problem's `route_solves`."""

    repeats: ClassVar[bool] = False
    _root: Round
    _problem: Problem

    def __init__(self) -> None:
        self.settled = False
        self._open: list[Node] = []
        self._best: Node | None = None
        self._branched: dict[str, None] = {}
        self._undecided = np.inf  # the least bound of what the solver could not settle
        self.solves = 0

    @staticmethod
    def applies(first: Round) -> bool:
        return (
            bool(first.stated.obstacles)
            and first.stated.fixed is None
            and first.fixed.route is None
        )

    def improve(self, last: Round) -> Fixed:
        """Its rounds form a tree and not a sequence, so it runs them all itself."""
        self._root, self._problem, self.settled = last, last.problem, True
        self._file(self._solved(np.zeros(self._problem.halfspaces.of.shape)))
        detours = Detours(last.lowered)
        if self._open and last.is_hasty and not detours.steerable:
            raise SolverError("This linearisation cannot move aside.")
        while self._open and self.solves < self._problem.route_solves:
            self._open.remove(node := self._choose())
            if node.means is not None:
                self._open += filter(self._promising, self._children(node, detours))
            else:
                try:
                    self._file(self._solved(node.route))
                except InfeasibleError:
                    continue
                except SolverError:
                    self._undecided = min(self._undecided, node.bound)
        if self._best is None:
            raise self._failure()
        best = self._best
        bound = min([self._undecided, *(node.bound for node in self._open)])
        gap = max(0, best.bound - bound) / max(abs(best.bound), 1e-300)
        return last.fixed._replace(route=best.route, gap=gap, solves=self.solves)

    def _choose(self) -> Node:
        """The best bound. If that is slow to end, the least intrusion among ever costlier nodes."""
        least = min(self._open, key=lambda node: node.bound)
        late = self.solves / self._problem.route_solves - PATIENCE
        if late < 0 or (self._best and self.solves % 2):
            return least
        reach = (
            (self._best.bound - least.bound) / 2
            if self._best
            else abs(least.bound) * 0.05 * 1e4**late
        )
        near = (node for node in self._open if node.bound <= least.bound + reach)
        return min(near, key=lambda node: (node.intrusion, node.bound))

    def _solved(self, route: Array) -> Node:
        tried = self._root.under(self._root.fixed._replace(route=route))
        if route.any() and pinched(tried.lowered):
            raise InfeasibleError("Two half-spaces leave no room.")
        self.solves += 1
        plan = tried.plan
        normals, room = separations(self._problem, plan.means, plan.covariances, route)
        room[route.any(axis=1)] = np.inf
        return Node(tried.objective, route, room, plan.means, normals)

    def _file(self, node: Node) -> None:
        """A plan that intrudes nowhere has a whole route."""
        if not self._promising(node):
            return
        if node.intrusion:
            self._open.append(node)
            return
        assert node.normals is not None
        self._best = self._refined(replace(node, route=node.normals))
        self._open = list(filter(self._promising, self._open))

    def _promising(self, node: Node) -> bool:
        return self._best is None or node.bound < self._best.bound - SAME * abs(self._best.bound)

    def _children(self, node: Node, detours: Detours) -> list[Node]:
        """One for each face at the deepest intrusion, and for a disc's best tangent there."""
        assert node.means is not None
        assert node.normals is not None
        rows, j, children = self._problem.halfspaces, int(node.room.argmin()), []
        shape = rows.shapes[rows.shape[j]]
        self._branched[shape.name] = None
        faces = shape.directions(rows.step[[j]], fine=False)[0]
        options = np.unique([node.normals[j, : len(shape.of)], *faces], axis=0)
        room = np.where(np.arange(len(rows)) == j, np.inf, node.room)
        for normal, detour in zip(options, detours.least(node.means, j, options), strict=True):
            route = node.route.copy()
            route[j, : len(normal)] = normal
            children.append(Node(node.bound + detour, route, room))
        return children

    def _refined(self, node: Node) -> Node:
        """Turn each disc's tangents towards the plan, for as long as that pays."""
        discs = any(shape.round for shape in self._problem.halfspaces.shapes)
        for i in range(min(MOST_REFINEMENTS * discs, self._problem.route_solves - self.solves)):
            assert node.normals is not None
            try:
                turned = self._solved(node.normals)
            except (InfeasibleError, SolverError):
                break
            gain = node.bound - turned.bound
            node = turned if gain > 0 else node
            if i and gain < 10 * SAME * abs(node.bound):
                break
        return node

    def _failure(self) -> Exception:
        names = ", ".join(f"`{name}`" for name in self._branched)
        if not self._open and self._undecided == np.inf:
            return InfeasibleError(
                f"Infeasible: no route passes {names} at the given risks, within the horizon and "
                "the other constraints."
            )
        return SolverError(
            f"No route past {names or 'the obstacles'} was found in {self.solves:,} solves, "
            "though one may exist. Raise `route_solves` to search for longer."
        )
