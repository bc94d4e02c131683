"""A problem with all that it is lowered to."""

from dataclasses import dataclass
from functools import cached_property

from smpc.lowering.faces import Faces, faces_of
from smpc.lowering.hidden import Augmented, augment
from smpc.lowering.to_program import instance_of, program_of
from smpc.problem.statement import Problem, bounded_states
from smpc.standard.program import Instances, Program, Size


@dataclass(frozen=True, eq=False)
class Lowered:
    """Whatever needs more of a problem than what the user stated is given this.

    Attributes
    ----------
    long : Augmented
        Its dynamics with their hidden states, and their filter.
    faces : Faces
        Its constraints and obstacles as plain half-spaces.
    program, instance
        The standard form. It is built on first use, so that `size` can be checked before.
    """

    problem: Problem
    long: Augmented
    faces: Faces

    @property
    def size(self) -> Size:
        model = self.long.model
        N, n, m = model.B.shape
        # With a sensor, the innovations take the place of the noise.
        noises = min(n, model.n_noises if model.C is None else model.C.shape[1])
        return Size(N, n, m, noises, len(self.faces.rows), len(bounded_states(self.problem)))

    @cached_property
    def program(self) -> Program:
        return program_of(self.problem, self.long, self.faces.rows)

    @cached_property
    def instance(self) -> Instances:
        return instance_of(self.problem, self.long, self.faces, self.program)


def lower(problem: Problem, long: Augmented | None = None) -> Lowered:
    """`long` may be that of a problem that differs in its route, risks or thrusts alone."""
    rows, route = problem.halfspaces, problem.fixed and problem.fixed.route
    if long is None:
        long = augment(rows.signals, problem.initial_mean, problem.initial_cov, rows.frame)
        long = long.blind() if problem.fixed and problem.fixed.blind else long
    return Lowered(problem, long, faces_of(rows, route))
