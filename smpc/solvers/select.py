"""The convex solvers by name. CVXPY takes a second to import, so it waits until it is needed."""

from typing import TYPE_CHECKING

from smpc.solvers.mean import MeanMap
from smpc.standard.program import Program

if TYPE_CHECKING:
    from smpc.solvers.convex import ConvexSolver


def convex_solver(program: Program, law: MeanMap, name: str) -> "ConvexSolver":
    """The `conic` or the `paper` solver for `program`."""
    from smpc.solvers import conic, convex, paper

    return convex.ConvexSolver(program, law, {"conic": conic, "paper": paper}[name].formulate)
