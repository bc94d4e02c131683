"""The search for a route with the mean alone, and room for one step's noise at the obstacles.

Moving the mean inputs by η costs |η|², and moves every row and position linearly. So a node is
the nearest point of a polyhedron, which takes a hundredth of the time of a policy.
"""

import numpy as np
from scipy.optimize import nnls

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array, apply, square
from smpc.planning.rounds import Round
from smpc.planning.routing.geometry import separations
from smpc.planning.routing.search import Node, Routing
from smpc.problem.fixed import Fixed
from smpc.problem.tightening import margin
from smpc.solvers.mean import MeanMap
from smpc.standard.lq import row_terms
from smpc.standard.program import Rows


class RoughRouting(Routing):
    """Its route is a start for a descent, and its gap means nothing."""

    def improve(self, last: Round) -> Fixed:
        program, instance = last.lowered.program, last.lowered.instance
        (N, size, m), model = program.B.shape, last.problem.model
        steps, none = np.repeat(np.arange(N + 1), size + m), np.zeros((N + 1) * (size + m))
        axes = np.tile(np.roll(np.eye(size + m), m, axis=0), (N + 1, 1))
        law = MeanMap(program._replace(rows=Rows(steps, axes, none, none, none, none, none > 0)))
        self._free = law.path(instance.mean[0], instance.target[0])
        self._moves = law.control.influence.reshape(N + 1, m + size, -1)
        self._free_cost = float(
            ((apply(program.mean_root.mT, self._free) - program.centre) ** 2).sum()
        )

        (step, a), hard = row_terms(program, slice(None)), np.isinf(instance.cap[0])
        room = program.rows.b - np.vecdot(a, self._free[step])
        self._limits = np.einsum("ji,jie->je", a[hard], self._moves[step[hard]]), room[hard]
        self._held = np.zeros(hard.sum(), bool)
        self._free[:, :m] += program.origin.inputs
        self._free[:, m:] += program.origin.states
        self._states, self._inputs = slice(m, m + model.n_states), slice(m)
        self._fresh = np.concatenate([last.problem.initial_cov[None], square(model.D)])
        return super().improve(last)

    def path(self, route: Array | None) -> tuple[Array, Array]:
        """The states and inputs of the best mean on `route`."""
        assert route is not None
        path = self._free + self._moves @ self._move(route)
        return path[:, self._states], path[:-1, self._inputs]

    def _solved(self, route: Array) -> Node:
        self.solves += 1
        move = self._move(route)
        means = self._free[:, self._states] + self._moves[:, self._states] @ move
        normals, room = separations(self._problem, means, self._fresh, route, fine=False)
        room[route.any(axis=1)] = np.inf
        return Node(self._free_cost + float(move @ move), route, room, means, normals)

    def _refined(self, node: Node) -> Node:
        """The descent turns the tangents."""
        return node

    def _move(self, route: Array) -> Array:
        """The least η that meets the limits and the route's half-spaces."""
        rows, (G, h), sides = self._problem.halfspaces, self._limits, []
        for j in np.flatnonzero(route.any(axis=1)):
            shape = rows.shapes[rows.shape[j]]
            normal, (ends,) = route[j, : len(shape.of)], shape.ends(rows.step[[j]])
            z, of = margin(rows.risk[[j]] / len(ends), rows.tightening[[j]])[0], shape.of
            for k in ends:
                needed = shape.reach(k, normal[None])[0]
                needed += z * np.sqrt(normal @ self._fresh[k][np.ix_(of, of)] @ normal)
                at = of + self._states.start
                sides.append(
                    np.append(-normal @ self._moves[k, at], normal @ self._free[k, at] - needed)
                )
        while True:
            held = np.vstack([np.column_stack([G[self._held], h[self._held]]), *sides])
            move = _nearest(held[:, :-1], held[:, -1])
            if not (passed := ~self._held & (G @ move > h + 1e-9 * np.abs(h))).any():
                return move
            self._held |= passed


def _nearest(G: Array, h: Array) -> Array:
    """The least η with G η ≤ h, by Lawson and Hanson's least-distance method."""
    lengths = np.linalg.norm(G, axis=1)
    if (h[lengths == 0] < 0).any():
        raise InfeasibleError("a half-space is out of reach")
    G, h = G[lengths > 0] / lengths[lengths > 0, None], h[lengths > 0] / lengths[lengths > 0]
    if (scale := -h.min(initial=0)) <= 0:
        return np.zeros(G.shape[1])
    matrix, aim = -np.vstack([G.T, h / scale]), np.eye(G.shape[1] + 1)[-1]
    try:
        residual = matrix @ nnls(matrix, aim)[0] - aim
    except RuntimeError as error:
        raise SolverError(str(error)) from None
    if -residual[-1] < 1e-10:
        raise InfeasibleError("the half-spaces leave no room")
    return -scale * residual[:-1] / residual[-1]
