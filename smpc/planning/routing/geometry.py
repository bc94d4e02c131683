"""What can be said of a route without solving."""

import itertools

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array
from smpc.lowering.lowered import Lowered
from smpc.problem.statement import Problem
from smpc.problem.tightening import margin
from smpc.solvers.mean import MeanMap
from smpc.standard.feasibility import FEASIBILITY, row_tolerance
from smpc.standard.program import Rows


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


def separations(
    problem: Problem, means: Array, covariances: Array | None, route: Array, fine: bool = True
) -> tuple[Array, Array]:
    """The normal that gives each obstacle's row most room under these moments, and that room.

    The candidates are the obstacle's own, and the row's present one in `route`.
    """
    rows = problem.halfspaces
    normals, room = np.zeros(route.shape), np.full(len(rows), np.inf)
    for i, shape in enumerate(rows.shapes):
        own, size = np.flatnonzero(rows.shape == i), len(shape.of)
        ends, options = shape.ends(rows.step[own]), shape.directions(rows.step[own], fine)
        present = np.where(route[own].any(axis=1, keepdims=True), route[own, :size], options[:, 0])
        options = np.concatenate([present[:, None], options], axis=1)[:, None]
        sigma = np.zeros(())
        if covariances is not None:
            spread = covariances[:, shape.of][:, :, shape.of][ends]
            sigma = np.sqrt(np.einsum("...i,...i->...", options @ spread, options).clip(0))
        z = margin(rows.risk[own] / ends.shape[1], rows.tightening[own])[:, None, None]
        centres = means[:, shape.of][ends][..., None]
        slack = (options @ centres)[..., 0] - shape.reach(ends, options) - z * sigma
        tolerance = row_tolerance(sigma, rows.resolution[own, None, None])
        slack = (slack + tolerance).min(axis=1)
        best = slack.argmax(axis=1)
        normals[own, :size], room[own] = options[np.arange(len(own)), 0, best], slack.max(axis=1)
    return normals, room


def pinched(lowered: Lowered) -> bool:
    """Whether two opposite half-spaces of a step leave less room than its fresh noise needs.

    Most children are infeasible in this plain way, and need no solve to show it.
    """
    faces, model = lowered.faces.rows, lowered.problem.model
    n = model.n_states
    faces = faces[np.isinf(faces.penalty) & (faces.step > 0) & ~faces.a[:, n:].any(axis=1)]
    lengths = np.linalg.norm(faces.a, axis=1)
    sigma = np.linalg.norm(np.einsum("ji,jid->jd", faces.a[:, :n], model.D[faces.step - 1]), axis=1)
    room = (
        faces.b + faces.resolution - (margin(faces.risk, faces.tightening) - FEASIBILITY) * sigma
    ) / lengths
    for k in np.unique(faces.step):
        own = faces.step == k
        a = faces.a[own] / lengths[own, None]
        if ((a @ a.T < -1 + 1e-14) & (room[own] + room[own, None] < 0)).any():
            return True
    return False


class Detours:
    """Lower bounds on what it costs to move a plan into a half-space.

    From an optimal plan, moving the mean inputs by η costs at least |η|² more, and moves the mean
    state by Z η. The half-space needs room for at least the noise that has just entered.
    """

    def __init__(self, lowered: Lowered) -> None:
        self._problem, program = lowered.problem, lowered.program
        N, n, m = program.B.shape
        self._grams = {}
        for of in {tuple(shape.of) for shape in self._problem.halfspaces.shapes}:
            steps, a = (
                np.repeat(np.arange(N + 1), len(of)),
                np.tile(np.eye(n + m)[list(of)], (N + 1, 1)),
            )
            none = np.zeros(len(steps))
            entries = Rows(steps, a, none, none, none, none, none > 0)
            Z = MeanMap(program._replace(rows=entries)).control.influence.reshape(
                N + 1, len(of), -1
            )
            self._grams[of] = Z @ Z.transpose(0, 2, 1)

    @property
    def steerable(self) -> bool:
        """Whether the mean can move in every direction. A wheeled robot at rest cannot."""
        eases = (np.linalg.eigvalsh(grams.sum(axis=0)) for grams in self._grams.values())
        return all(ease[0] > 1e-8 * ease[-1] for ease in eases)

    def least(self, means: Array, j: int, normals: Array) -> Array:
        """For row `j` and each of `normals`."""
        rows, D = self._problem.halfspaces, self._problem.model.D
        shape, costs = rows.shapes[rows.shape[j]], np.zeros(len(normals))
        ends = shape.ends(rows.step[[j]])[0]
        z = margin(rows.risk[[j]] / len(ends), rows.tightening[[j]])
        for k in ends:
            fresh = np.linalg.norm(normals @ D[k - 1, shape.of], axis=1) * (k > 0)
            needed = shape.reach(k, normals) + 0.999 * z * fresh - normals @ means[k, shape.of]
            ease = np.einsum("di,ij,dj->d", normals, self._grams[tuple(shape.of)][k], normals)
            costs = np.maximum(costs, (needed - rows.resolution[j]).clip(0) ** 2 / (ease + 1e-200))
        return costs
