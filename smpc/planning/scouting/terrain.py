"""A nonlinear problem without its noise, as a standard form about any path.

A path is [u; long state] at steps 0..N, measured from the program's origin.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array, apply
from smpc.lowering.lowered import Lowered
from smpc.models.nonlinear import NonlinearModel
from smpc.models.whole_path import WholePath
from smpc.planning.rounds import Round
from smpc.planning.routing.geometry import separations
from smpc.planning.scouting.starts import Start
from smpc.problem.frame import spread_over
from smpc.solvers.paths import Limits
from smpc.standard.lq import recur
from smpc.standard.program import Program
from smpc.standard.relaxation import relaxed
from smpc.units import Units

# While a path is sought, it is integrated to this much of each state's range.
ROUGHLY = 1e-3


class Ground(NamedTuple):
    """The standard form about one path. Its rows include the terminal mean."""

    program: Program
    limits: Limits
    demanded: Array  # the rows that a plan must meet


class Terrain:
    """The `calm` round's problem. With a `route`, its half-spaces turn with the path.

    If it is `lenient`, the limits on states and the terminal mean may be missed, at a high price.

    Attributes
    ----------
    first : the path of `start`
    sizes : (m + long state,)
        How far each entry moves along the latest path.
    """

    def __init__(self, calm: Round, start: Start, route: Array | None, lenient: bool) -> None:
        self._calm, self.route, self._lenient = calm, route, lenient
        model, long, (states, inputs, nudges) = calm.problem.model, calm.lowered.long, start
        assert isinstance(model, NonlinearModel)
        self.n, self.m, self.driving = model.n_states, model.n_inputs, long.driving
        self._origin = np.append(long.origin.states[0, : self.n], long.origin.inputs)
        self.first = long_path(calm.lowered, states, inputs)
        self.dynamics = WholePath(model, self.points(self.first))

        # No state counts as smaller than what a nudge of the inputs does to it.
        ranges, units = np.ptp(states, axis=0), long.units.states[: self.n]
        slopes = self.dynamics.slopes(self.points(self.first), np.append(ranges + units, nudges))
        A, B = np.hsplit(np.median(np.nan_to_num(np.abs(slopes)), axis=0), [self.n])
        least = np.maximum(spread_over(A * (1 - np.eye(self.n)), B, B @ nudges), 1e-2 * ranges)
        self._least = np.append(nudges, long.units.states)
        self._least[self.driving] = np.append(np.where(least > 0, least, units), nudges)
        self.sizes = self._ranges(self.first)

    @property
    def own_sizes(self) -> Array:
        """Those of the user's states, and of the input that acts."""
        return self.sizes[self.driving]

    def points(self, path: Array) -> Array:
        """[x; acting u] at each step, in the user's coordinates."""
        return path[:-1, self.driving] + self._origin

    def states(self, path: Array) -> Array:
        return path[:, self.m : self.m + self.n] + self._origin[: self.n]

    def inputs(self, path: Array) -> Array:
        return path[:-1, : self.m] + self._origin[self.n :]

    def defects(self, path: Array) -> Array:
        """By how much each step leaves the nonlinear dynamics."""
        return self.states(path)[1:] - self.dynamics.following(self.points(path))

    def integrate_well(self, path: Array) -> None:
        """Fit the substeps to `path`. It may be a wild one, so a failure is left to the plan."""
        sizes = self.own_sizes
        with suppress(InputError):
            self.dynamics.refine(self.points(path), 10 * ROUGHLY * sizes, ROUGHLY * sizes[: self.n])

    def about(self, path: Array, defects: Array) -> Ground:
        """Linearise along `path`, which has these `defects`. The sizes and the route follow it."""
        n, m, ranges, calm = self.n, self.m, self._ranges(path), self._calm
        self.sizes = np.where(np.abs(np.log2(ranges / self.sizes)) > 1, ranges, self.sizes)
        if self.route is not None:
            self.route = separations(calm.problem, self.states(path), None, self.route)[0]
            calm = calm.under(calm.fixed._replace(route=self.route))
        program = calm.lowered.program
        steps, c = np.concatenate([program.B, program.A], axis=2), program.c.copy()
        steps[:, :n, self.driving] = self.dynamics.slopes(self.points(path), self.own_sizes)
        c[:, :n] = path[1:, m : m + n] - defects - apply(steps[:, :n], path[:-1])
        units = Units(self.sizes[m:], self.sizes[:m])
        program = program._replace(A=steps[..., m:], B=steps[..., :m], c=c, units=units)
        return ground_of(calm.lowered, program, self._lenient)

    def _ranges(self, path: Array) -> Array:
        moved = np.append(np.ptp(path[:-1, : self.m], axis=0), np.ptp(path[:, self.m :], axis=0))
        return np.maximum(moved, self._least)


def ground_of(lowered: Lowered, program: Program, lenient: bool) -> Ground:
    """The rows of `program`, without margins. An obstacle's may contradict others, so are soft."""
    (z,), (cap,), faces = lowered.instance.z, lowered.instance.cap, lowered.faces
    program, _, high = relaxed(program, z, cap, faces.rows.on_input & (not lenient))
    ends = np.ones(len(high) - len(cap), bool)
    demanded = np.append(np.isinf(cap), ends)
    firm = np.append(lowered.problem.halfspaces.shape[faces.owners] < 0, ends) & (not lenient)
    caps = np.where(demanded, np.where(firm, np.inf, 100 * high), high)
    return Ground(program, Limits(np.zeros(len(caps)), caps), demanded)


def long_path(lowered: Lowered, states: Array, inputs: Array) -> Array:
    """The path of these, with the hidden states that follow from them."""
    program, (N, size, m), n = lowered.program, lowered.program.B.shape, states.shape[1]
    path = np.zeros((N + 1, m + size))
    path[:N, :m] = inputs - program.origin.inputs
    path[:, m : m + n] = states - program.origin.states[:, :n]
    steps = np.concatenate([program.B, program.A], axis=2)[:, n:]
    added = np.vstack([lowered.instance.mean[0, n:], apply(steps, path[:N]) + program.c[:, n:]])
    path[:, m + n :] = recur(program.A[:, n:, n:], added)
    return path
