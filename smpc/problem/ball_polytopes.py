"""A ball as the faces of a polytope inside it, among which its risk is split."""

from functools import cache

import numpy as np

from smpc.linalg import Array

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
