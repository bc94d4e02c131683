"""Between the risks of the half-spaces and those that constraints and obstacles state."""

import dataclasses
from typing import Any

import numpy as np

from smpc.linalg import Array
from smpc.models.linear import Model
from smpc.problem.constraints import ChanceConstraint
from smpc.problem.obstacles import Obstacle
from smpc.problem.statement import Problem


def with_risks(problem: Problem, risks: Array, model: Model) -> Problem:
    """`problem` on `model`, with the iterative entries' risks set from one per half-space."""

    def shared(entry: Any, risks: Array) -> Any:
        if entry.allocation == "even":
            return entry
        table = risk_table(problem, entry, risks)
        return dataclasses.replace(entry, risk=table, joint_risk=None, allocation="even")

    constraints = [shared(entry, risks) for entry in problem.constraints]
    # On the way to a step, an obstacle's row has a half-space at either end.
    obstacles = [shared(entry, risks / (1 + entry.between_steps)) for entry in problem.obstacles]
    return problem.replace(constraints=constraints, obstacles=obstacles, model=model)


def risk_table(problem: Problem, entry: ChanceConstraint | Obstacle, risks: Array) -> Array:
    """The part of `risks` that belongs to `entry`, as its argument `risk`: `(steps, rows)`."""
    own = problem.halfspaces.name == entry.name
    steps, rows = problem.halfspaces.step[own], problem.halfspaces.row[own]
    table = np.empty((steps.max() + 1, rows.max() + 1))
    table[steps, rows] = risks[own]
    listed = isinstance(entry, ChanceConstraint) and not entry.total and entry.steps
    return table[list(listed or np.unique(steps))]
