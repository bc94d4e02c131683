"""A ball as the faces of a polytope inside it, among which its risk is split."""

import dataclasses
from functools import cache

import numpy as np

from smpc.halfspaces import HalfSpaces
from smpc.linalg import Array, Indices

# In more dimensions, a polytope that wastes little of the ball has thousands of faces.
MOST_ENTRIES = 3
FACES = {2: 32, 3: 200}


@cache
def polytope(size: int) -> tuple[Array, float]:
    """The unit normals `(faces, size)`, and the faces' distance from the unit ball's center."""
    if size == 1:
        return np.array([[1.0], [-1.0]]), 1.0
    index = np.arange(FACES[size])
    if size == 2:
        angles = 2 * np.pi * index / len(index)
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        return np.where(np.abs(normals) < 1e-12, 0, normals), np.cos(np.pi / len(index))
    from scipy.spatial import ConvexHull

    # Fibonacci's lattice spreads them evenly. The polytope's corners are the poles of their hull.
    height, angles = 1 - (2 * index + 1) / len(index), np.pi * (3 - np.sqrt(5)) * index
    ring = np.sqrt(1 - height**2)
    normals = np.column_stack([ring * np.cos(angles), ring * np.sin(angles), height])
    return normals, float(-ConvexHull(normals).equations[:, -1].max())


def faces_of(rows: HalfSpaces) -> tuple[HalfSpaces, Indices]:
    """`rows` with each ball replaced by its faces, and the row that each came from."""
    sizes = (rows.of >= 0).sum(axis=1)
    if not sizes.any():
        return rows, np.arange(len(rows))
    counts = np.array([len(polytope(size)[0]) if size else 1 for size in sizes])
    owners = np.repeat(np.arange(len(rows)), counts)
    faces, ends = rows[owners], np.cumsum(counts)
    for j in np.flatnonzero(sizes):
        (normals, distance), size = polytope(sizes[j]), sizes[j]
        own = slice(ends[j] - counts[j], ends[j])
        # Scaled so that an excess over a face is in the units of the radius.
        faces.a[own, rows.of[j, :size]] += normals / distance
        faces.b[own] += normals @ rows.center[j, :size] / distance
    risk = faces.risk / counts[owners]
    return dataclasses.replace(faces, risk=risk, of=np.full_like(faces.of, -1)), owners
