"""Ask a solver whether parts of a problem are feasible."""

from typing import NamedTuple

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Mask
from smpc.lowering.lowered import lower
from smpc.planning.rounds import usable_solver
from smpc.problem.statement import Problem
from smpc.solvers.first import BeyondControl, OutOfReach, solve_first
from smpc.standard.program import Instances, pick

TERMINAL = {"terminal_mean": "the terminal mean", "terminal_cov": "the terminal covariance bound"}


class Requirement(NamedTuple):
    """One row of a constraint at some steps, or, without steps, a key of `TERMINAL`."""

    name: str
    row: int = 0
    steps: tuple[int, ...] = ()

    def among(self, problem: Problem) -> Mask:
        """Which of the problem's half-spaces it is."""
        rows = problem.halfspaces
        return (rows.name == self.name) & (rows.row == self.row) & np.isin(rows.step, self.steps)


Conflict = list[Requirement]


def requirements(problem: Problem) -> Conflict:
    """Everything that `problem` demands. A soft constraint demands nothing."""
    rows = problem.halfspaces
    return [Requirement(key) for key in TERMINAL if getattr(problem, key) is not None] + [
        Requirement(entry.name, row, tuple(rows.step[named & (rows.row == row)].tolist()))
        for entry in problem.constraints
        if entry.penalty is None
        for named in [rows.name == entry.name]
        for row in range(rows.row[named].max() + 1)
    ]


def without(parts: Conflict, removed: Conflict) -> Conflict:
    """`parts` less the rows of `removed`, at all their steps."""
    gone = {(part.name, part.row, bool(part.steps)) for part in removed}
    return [part for part in parts if (part.name, part.row, bool(part.steps)) not in gone]


class Probe:
    """A problem in standard form, to be solved under any choice of its requirements.

    Iterative allocation starts from the even split, so that is what decides feasibility.
    """

    def __init__(self, problem: Problem, solver: str) -> None:
        self.problem, self.solver = problem, solver
        self._lowered = lower(problem)

    def feasible(self, parts: Conflict) -> bool | None:
        """Whether a plan meets `parts`. None if the solver shows neither."""
        solver = usable_solver(self._lowered, self.solver)
        program, kept = self._lowered.program, np.zeros(len(self.problem.halfspaces), bool)
        for part in parts:
            kept |= part.among(self.problem)
        kept = kept[self._lowered.faces.owners]
        t, r = (None if Requirement(key) in parts else 0 for key in TERMINAL)
        program = program._replace(
            rows=pick(program.rows, kept),
            pinned=program.pinned[:t],
            target=program.target[:t],
            whitening=program.whitening[:r],
        )
        mean, z, cap, target, bound = self._lowered.instance
        instance = Instances(mean, z[:, kept], cap[:, kept], target[:, :t], bound[:, :r, :r])
        try:
            solve_first(program, instance, solver)
        except (InfeasibleError, BeyondControl):
            return False
        except (SolverError, OutOfReach):
            return None
        return True

    def conflicting(self, parts: Conflict) -> bool:
        """Whether the solver shows that no plan meets `parts`. Finding none is not enough."""
        return self.feasible(parts) is False
