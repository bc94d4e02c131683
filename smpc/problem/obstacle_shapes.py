"""The geometry of a convex obstacle over the horizon. Between steps it moves linearly."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from smpc.linalg import Array, Indices, apply


@dataclass(frozen=True, eq=False)
class Shape:
    """The hull of `corners`, or a disc or sphere of `radius` about the one corner.

    Attributes
    ----------
    of : the two or three states in which it lies
    corners : (N+1, corners, len(of))
    radius : (N+1,)
    normals : (N+1, faces, len(of))
        Outward, of unit length. A disc has none.
    between_steps : bool
        Whether a path must also miss it on the straight way to each step.
    """

    name: str
    of: Indices
    corners: Array
    radius: Array
    normals: Array
    between_steps: bool

    @property
    def round(self) -> bool:
        return not self.normals.shape[1]

    def ends(self, steps: Indices) -> Indices:
        """For each of `steps`, the one or two steps that share its half-space."""
        return steps[:, None] - np.arange(self.between_steps, -1, -1)

    def reach(self, steps: Indices, normals: Array) -> Array:
        """How far it extends along `normals (..., directions, len(of))` at `steps (...)`."""
        along = np.einsum("...di,...ci->...dc", normals, self.corners[steps])
        return along.max(axis=-1) + self.radius[steps][..., None]

    def directions(self, steps: Indices, fine: bool) -> Array:
        """The normals `(len(steps), directions, len(of))` to choose a half-space from.

        A disc has a few to branch on, and a `fine` set to settle its tangents with.
        """
        if self.round:
            spread = _spread(len(self.of), fine)
            return np.broadcast_to(spread, (len(steps), *spread.shape))
        turns = self.between_steps and np.abs(np.diff(self.normals, axis=0)).max() > 1e-12
        own = self.normals[steps]
        return np.concatenate([own, self.normals[steps - 1]], axis=1) if turns else own

    def contains(self, k: int, state: Array) -> bool:
        """Whether `state` is inside at step `k`. It is not if one of its entries is unknown."""
        point, step = state[self.of], np.array(k)
        if self.round:
            return bool(np.linalg.norm(point - self.corners[k, 0]) < self.radius[k])
        return bool((self.normals[k] @ point < self.reach(step, self.normals[k])).all())

    def depth(self, steps: Indices, states: Array) -> Array:
        """How deep `states (..., N+1, n)` are inside at or on the way to `steps`, `(..., steps)`.

        It is negative outside. On the way through a polygon, only its sign is exact.
        """
        ends = self.ends(steps)[:, [0, -1]]
        points = states[..., self.of][..., ends, :]
        if self.round:
            return _disc_depth(points - self.corners[ends, 0], self.radius[ends])
        normals = self.directions(steps, False)[:, None]
        return _polytope_depth(self.reach(ends, normals) - apply(normals, points))


def _disc_depth(offsets: Array, radii: Array) -> Array:
    """The radius less the distance, where |offset|² − radius² is least between the two ends."""
    start, move = offsets[..., 0, :], offsets[..., 1, :] - offsets[..., 0, :]
    growth = radii[:, 1] - radii[:, 0]
    curvature = (move**2).sum(axis=-1) - growth**2
    slope = (start * move).sum(axis=-1) - radii[:, 0] * growth
    nearest = np.divide(-slope, curvature, out=np.zeros_like(slope), where=curvature > 0).clip(0, 1)
    depths = [
        radii[:, 0] + t * growth - np.sqrt(((start + t[..., None] * move) ** 2).sum(axis=-1))
        for t in (nearest, np.ones_like(nearest))
    ]
    return np.maximum(*depths)


def _polytope_depth(inside: Array) -> Array:
    """From each face's depth at the two ends, `(..., 2, faces)`.

    Each face admits an interval of the way. The depth is taken at the middle of what they all do.
    """
    start, change = inside[..., 0, :], inside[..., 1, :] - inside[..., 0, :]
    crossing = np.divide(-start, change, out=np.zeros_like(start), where=change != 0)
    enters = np.where(change > 0, crossing, 0).max(axis=-1).clip(0, 1)
    leaves = np.where(change < 0, crossing, 1).min(axis=-1).clip(0, 1)
    middle = (start + (enters + leaves)[..., None] / 2 * change).min(axis=-1)
    return np.maximum(middle, inside.min(axis=-1).max(axis=-1))


@cache
def _spread(size: int, fine: bool) -> Array:
    """Unit vectors, spread evenly over a circle or a sphere. The fine ones include the others."""
    if size == 2:
        angles = np.linspace(0, 2 * np.pi, 360 if fine else 8, endpoint=False)
        grid = np.column_stack([np.cos(angles), np.sin(angles)])
        return np.where(np.abs(grid) < 1e-12, 0, grid)
    half = 8 if fine else 1
    grid = np.indices((2 * half + 1,) * 3).reshape(3, -1).T - half
    grid = grid[np.abs(grid).max(axis=1) == half]
    grid = grid if fine else grid[np.abs(grid).sum(axis=1) != 2]
    return grid / np.linalg.norm(grid, axis=1)[:, None]
