"""Choose the half-space in which the plan passes each obstacle at each step.

Branch and bound: solve without those not yet chosen, take the deepest intrusion, and branch on
that obstacle's faces. Each solve bounds the cost of all its descendants from below.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from smpc.errors import InfeasibleError, InputError, SolverError
from smpc.linalg import Array
from smpc.plan import Plan
from smpc.planning import first_plan
from smpc.problem import Problem, Search
from smpc.standard.feasibility import FEASIBILITY
from smpc.tightening import margin

# Costs closer than this are the same, as far as the solvers can tell.
SAME = 1e-6
# The search follows the cheapest child down to a plan at first, and again after this many solves.
DIVE_EVERY = 100
MOST_REFINEMENTS = 20


class Node(NamedTuple):
    """Some choices of normals, `(p, 3)`, and the best plan under those alone."""

    cost: float
    order: int
    route: Array
    plan: Plan


def separations(problem: Problem, plan: Plan, route: Array) -> tuple[Array, Array]:
    """The normal that gives each obstacle's row most room under `plan`, and that room.

    The candidates are the obstacle's own, and the row's present one in `route`.
    """
    rows = problem.halfspaces
    normals, room = np.zeros(route.shape), np.full(len(rows), np.inf)
    for i, shape in enumerate(rows.shapes):
        own, size = np.flatnonzero(rows.shape == i), len(shape.of)
        ends, options = shape.ends(rows.step[own]), shape.directions(rows.step[own], fine=True)
        present = np.where(route[own].any(axis=1, keepdims=True), route[own, :size], options[:, 0])
        options = np.concatenate([present[:, None], options], axis=1)[:, None]
        covariances = plan.covariances[:, shape.of][:, :, shape.of][ends]
        sigma = np.sqrt(((options @ covariances) * options).sum(axis=-1).clip(0))
        z = margin(rows.risk[own] / ends.shape[1], rows.tightening[own])[:, None, None]
        means = plan.means[:, shape.of][ends][..., None]
        slack = (options @ means)[..., 0] - shape.reach(ends, options) - z * sigma
        tolerance = np.maximum(FEASIBILITY * sigma, rows.resolution[own, None, None] / 10)
        slack = (slack + tolerance).min(axis=1)
        best = slack.argmax(axis=1)
        normals[own, :size], room[own] = options[np.arange(len(own)), 0, best], slack.max(axis=1)
    return normals, room


def check_ends(problem: Problem) -> None:
    """Refuse a start or a target that lies inside an obstacle."""
    ends = (
        (0, "the initial mean", problem.initial_mean),
        (problem.horizon, "the target", problem.terminal_mean),
    )
    for shape, (k, what, mean) in itertools.product(problem.halfspaces.shapes, ends):
        if mean is not None and shape.contains(k, mean):
            place = ", ".join(f"{value:g}" for value in mean[shape.of])
            raise InputError(f"obstacles[{shape.name!r}]", f"holds {what}, [{place}], at step {k}")


class RouteSearch:
    """One search, of at most the problem's `route_solves`."""

    def __init__(self, problem: Problem, solver: str) -> None:
        self._problem, self._solver = problem, solver
        self._open: list[Node] = []
        self._best: Node | None = None
        self._branched: dict[str, None] = {}
        self._unresolved = np.inf  # the least bound of what the solver could not decide
        self.solves, self.cost = 0, np.inf

    def run(self, known: Array | None = None) -> Problem:
        """The problem with its route. `known` is one to beat."""
        limit, nothing = self._problem.route_solves, np.zeros(self._problem.halfspaces.of.shape)
        self._open = [self._solve(nothing)]
        if known is not None:
            self._best = self._solve(known)
        dive_at = 0
        # Some solves are kept back for the tangents.
        while self._open and self._promising(self._open[0]) and self.solves < 0.9 * limit:
            node, diving = heapq.heappop(self._open), not self._best or self.solves >= dive_at
            children = self._branch(node)
            while diving and children and self.solves < 0.9 * limit:
                node, *others = sorted(children)
                self._keep(others)
                children = self._branch(node)
            self._keep(children)
            dive_at = self.solves + DIVE_EVERY if diving else dive_at
        if self._best is None:
            raise self._failure()
        best = self._refined(self._best)
        self.cost = best.cost
        bound = min([self._unresolved, *(n.cost for n in self._open if self._promising(n))])
        gap = max(0, best.cost - bound) / max(abs(best.cost), 1e-300)
        return self._problem._searched(Search(best.route, gap, self.solves))

    def _solve(self, route: Array) -> Node:
        self.solves += 1
        plan, _ = first_plan(self._problem._searched(Search(route)), self._solver)
        return Node(plan.cost + plan.penalty, self.solves, route, plan)

    def _promising(self, node: Node) -> bool:
        return self._best is None or node.cost < self._best.cost - SAME * abs(self._best.cost)

    def _keep(self, nodes: list[Node]) -> None:
        for node in nodes:
            heapq.heappush(self._open, node)

    def _branch(self, node: Node) -> list[Node]:
        """The children that may hold a better route. A plan that intrudes nowhere is a route."""
        rows = self._problem.halfspaces
        normals, room = separations(self._problem, node.plan, node.route)
        room[node.route.any(axis=1)] = np.inf
        if room[j := int(room.argmin())] >= 0:
            self._best = node._replace(route=normals) if self._promising(node) else self._best
            return []
        shape, children = rows.shapes[rows.shape[j]], []
        self._branched[shape.name] = None
        options = [normals[j, : len(shape.of)], *shape.directions(rows.step[[j]], fine=False)[0]]
        for normal in np.unique(options, axis=0):
            if self.solves >= self._problem.route_solves:
                return [node]
            route = node.route.copy()
            route[j, : len(normal)] = normal
            try:
                children.append(self._solve(route))
            except InfeasibleError:
                continue
            except SolverError:
                self._unresolved = min(self._unresolved, node.cost)
        return [child for child in children if self._promising(child)]

    def _refined(self, node: Node) -> Node:
        """Turn each disc's tangents towards the plan, for as long as that pays."""
        rounds = MOST_REFINEMENTS * any(shape.round for shape in self._problem.halfspaces.shapes)
        for _ in range(min(rounds, self._problem.route_solves - self.solves)):
            try:
                turned = self._solve(separations(self._problem, node.plan, node.route)[0])
            except (InfeasibleError, SolverError):
                break
            node, gain = min(node, turned), node.cost - turned.cost
            if gain < 10 * SAME * abs(node.cost):
                break
        return node

    def _failure(self) -> Exception:
        names = ", ".join(f"`{name}`" for name in self._branched)
        if not self._open and self._unresolved == np.inf:
            return InfeasibleError(
                f"Infeasible: no route passes {names} at the given risks, within the horizon and "
                "the other constraints."
            )
        return SolverError(
            f"No route past {names} was found in {self.solves:,} solves, though one may exist. "
            "Raise `route_solves` to search for longer."
        )
