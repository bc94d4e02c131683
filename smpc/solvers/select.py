"""The convex solvers by name. CVXPY takes a second to import, so it waits until it is needed."""

from typing import TYPE_CHECKING

from smpc.problem import Problem
from smpc.solvers.mean import MeanMap
from smpc.solvers.program import Program

if TYPE_CHECKING:
    from smpc.solvers.convex import ConvexSolver


def fits(problem: Problem, name: str) -> bool:
    return True


def convex_solver(program: Program, law: MeanMap, name: str) -> "ConvexSolver":
    """The `conic` or the `paper` solver for `program`."""
    from smpc.solvers import conic, convex, paper

    return convex.ConvexSolver(program, law, {"conic": conic, "paper": paper}[name].formulate)
