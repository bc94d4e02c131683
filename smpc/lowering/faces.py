"""The half-spaces that solvers see, in place of balls and obstacles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Indices, Mask
from smpc.problem.ball_polytopes import polytope
from smpc.problem.halfspaces import HalfSpaces


class Faces(NamedTuple):
    """Plain half-spaces, ordered by step. Within one, those that its input bears on come last."""

    rows: HalfSpaces
    owners: Indices  # the row of the problem's own that each came from, whose risk they share
    repeated: Mask  # the same as the one before, so that it limits nothing


def faces_of(rows: HalfSpaces, route: Array | None = None) -> Faces:
    """The faces that imply `rows`.

    `route (p, 3)` has the normal of each obstacle's row. One that has none is left out.
    """
    counts, sizes = np.ones(len(rows), int), (rows.of >= 0).sum(axis=1)
    counts[rows.is_ball] = [len(polytope(size)[0]) for size in sizes[rows.is_ball]]
    route = np.zeros(rows.of.shape) if route is None else route
    for i, shape in enumerate(rows.shapes):
        own = rows.shape == i
        counts[own] = route[own].any(axis=1) * (1 + shape.between_steps)
    owners = np.repeat(np.arange(len(rows)), counts)
    faces, ends = rows[owners], np.cumsum(counts)
    faces.risk[:] /= counts[owners]
    for j in np.flatnonzero(rows.is_ball):
        (normals, distance), size = polytope(sizes[j]), sizes[j]
        part = slice(ends[j] - counts[j], ends[j])
        # Scaled so that an excess over a face is in the units of the radius.
        faces.a[part, rows.of[j, :size]] += normals / distance
        faces.b[part] += normals @ rows.center[j, :size] / distance
    repeated = np.zeros(len(faces), bool)
    for i in np.unique(faces.shape[faces.shape >= 0]):
        repeated[_separate(faces, i, route[owners])] = True
    faces.of[:], faces.shape[:] = -1, -1
    faces = replace(faces, decided=rows.signals.decided(faces.step, faces.a))
    order = np.lexsort((faces.decided == faces.step, faces.step))
    return Faces(faces[order], owners[order], repeated[order])


def _separate(faces: HalfSpaces, i: int, normals: Array) -> Indices:
    """Turn the copies of obstacle `i`'s rows into its half-spaces. Returns the repeated ones."""
    shape, own = faces.shapes[i], np.flatnonzero(faces.shape == i)
    normals = normals[own, : len(shape.of)]
    if shape.between_steps:
        faces.step[own[::2]] -= 1
    faces.a[own[:, None], shape.of] = -normals
    faces.b[own] = -shape.reach(faces.step[own], normals[:, None])[:, 0]
    # Where the ways to a step and from it have the same half-space, the solvers need only one.
    table = np.column_stack([faces.step[own], normals, faces.risk[own]])
    return own[1:][(table[1:] == table[:-1]).all(axis=1)]
