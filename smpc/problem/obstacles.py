"""Obstacles as users write them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc.arguments import checks, limits, named
from smpc.errors import InputError
from smpc.linalg import Array, read_only
from smpc.models.linear import Model
from smpc.problem.constraints import checked_risks
from smpc.problem.obstacle_shapes import Shape
from smpc.units import ROUNDING

_FORMS = ({"lower", "upper"}, {"center", "radius"}, {"vertices"})


@dataclass(frozen=True, init=False, eq=False)
class Obstacle:
    """A box, a disc or sphere, or a convex polygon or polyhedron that the state must stay out of.

    A plan stays in one separating half-space at each step, and `solve` searches for the best
    ones. Each value of the shape may also be a list of one for each step 0..N.

    Parameters
    ----------
    name : str
    of : list of two or three state names, optional
        By default all the states.
    lower, upper : (len(of),)
    center, radius : (len(of),), number
    vertices : (corners, len(of))
        A polygon's are in order around it.
    risk : number
        For each half-space and step, in (0, 0.5).
    joint_risk : number
        In place of `risk`: a limit on ever hitting it.
    between_steps : bool
        Whether x_k and x_{k+1} share their half-space, so that the way between them misses the
        obstacle too. A collision on that way is then bounded by twice `risk`.
    tightening, allocation
        As for `ChanceConstraint`.

    Examples
    --------
    >>> from smpc import Obstacle
    >>> crate = Obstacle("crate", lower=[-2, -0.5], upper=[-1, 1], risk=0.001)
    >>> pillar = Obstacle("pillar", of=["x", "y"], center=[2, 0], radius=0.6, joint_risk=0.01)
    """

    name: str
    of: Any
    lower: Array | None
    upper: Array | None
    center: Array | None
    radius: Array | None
    vertices: Array | None
    risk: Array | None
    joint_risk: float | None
    between_steps: bool
    tightening: str
    allocation: str

    def __init__(
        self,
        name: str,
        *,
        of: Sequence[str] | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        center: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        vertices: ArrayLike | None = None,
        risk: ArrayLike | None = None,
        joint_risk: float | None = None,
        between_steps: bool = True,
        tightening: str = "gaussian",
        allocation: str = "even",
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError("obstacles.name", f"must be a non-empty string, got {name!r}")
        at = f"obstacles[{name!r}]."
        shape = {"lower": lower, "upper": upper, "center": center, "radius": radius}
        given = {
            key: value
            for key, value in (shape | {"vertices": vertices}).items()
            if value is not None
        }
        if set(given) not in _FORMS:
            forms = "lower and upper, or center and radius, or vertices"
            raise InputError(at[:-1], f"needs {forms}; got {' and '.join(given) or 'none'}")
        vars(self).update(dict.fromkeys([*shape, "vertices"]))
        for key, value in given.items():
            if isinstance(value, dict) and isinstance(of, list | tuple):
                value = named.table(at + key, value, of, required=True)
            vars(self)[key] = read_only(checks.numbers(at + key, value))
        vars(self).update(
            checked_risks(at, risk, joint_risk, tightening, allocation),
            name=name,
            of=tuple(of) if isinstance(of, list) else of,
            between_steps=checks.flag(at + "between_steps", between_steps),
        )


def shape_of(obstacle: Obstacle, model: Model) -> Shape:
    """`obstacle` at each step of the model's horizon."""
    at, steps, names = f"obstacles[{obstacle.name!r}].", model.horizon + 1, model.state_names
    of = named.selection(at + "of", names if obstacle.of is None else obstacle.of, names)
    if (size := len(of)) not in (2, 3):
        raise InputError(at + "of", f"must name two or three states, got {', '.join(of)}")
    radius, normals = np.zeros(steps), np.empty((steps, 0, size))
    if obstacle.center is not None and obstacle.radius is not None:
        corners = checks.vectors(at + "center", obstacle.center, size, steps)[:, None]
        radius = checks.vectors(at + "radius", obstacle.radius, 1, steps)[:, 0]
        if radius.min() <= 0:
            raise InputError(at + "radius", f"must be positive, got {radius.min():g}")
    elif obstacle.lower is not None and obstacle.upper is not None:
        low, high = (
            checks.vectors(at + key, getattr(obstacle, key), size, steps)
            for key in ("lower", "upper")
        )
        if (low >= high).any():
            raise InputError(at + "lower", "must lie below `upper`, or the box has no inside")
        picks = np.array(list(itertools.product([False, True], repeat=size)))
        corners = np.where(picks, high[:, None], low[:, None])
        normals = np.tile(np.vstack([np.eye(size), -np.eye(size)]) + 0.0, (steps, 1, 1))
    else:
        assert obstacle.vertices is not None
        corners = checks.matrices(at + "vertices", obstacle.vertices, steps, np.atleast_2d)
        checks.require_shape(at + "vertices", corners, None, size)
        limits.check_entries(at + "vertices", steps, corners.shape[1], corners.shape[1])
        normals = _normals(at + "vertices", corners)
    indices = np.array([names.index(name) for name in of])
    return Shape(obstacle.name, indices, corners, radius, normals, obstacle.between_steps)


def _normals(field: str, corners: Array) -> Array:
    """The faces' normals at each step. A step with fewer faces repeats some."""
    from scipy.spatial import ConvexHull, QhullError

    distinct, which = np.unique(corners, axis=0, return_inverse=True)
    found = []
    for i, given in enumerate(distinct):
        points = given - given[0]
        where = f" at step {np.argmax(which.ravel() == i)}" if len(distinct) > 1 else ""
        try:
            hull = ConvexHull(points)
        except QhullError:
            raise InputError(
                field, f"has no inside{where}: its corners are too few, or flat"
            ) from None
        depths = -(points @ hull.equations[:, :-1].T + hull.equations[:, -1]).max(axis=1)
        convex = depths.max() <= 1e-9 * np.ptp(points) + ROUNDING * np.abs(given).max()
        if points.shape[1] == 2:
            # Taken in another order than the hull's, the corners make a longer way round.
            perimeter = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1).sum()
            convex &= perimeter <= (1 + 1e-9) * hull.area
        if not convex:
            raise InputError(field, f"is not convex{where}; split it into obstacles that are")
        found.append(np.unique(hull.equations[:, :-1].round(14) + 0.0, axis=0))
    most = max(map(len, found))
    return np.array([np.resize(normals, (most, corners.shape[2])) for normals in found])[
        which.ravel()
    ]
