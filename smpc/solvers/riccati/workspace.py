"""The arrays that the kernels work in. Python allocates them once for a whole batch."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Indices, Mask
from smpc.solvers.capacity import WORKING_ROWS
from smpc.solvers.mean import MeanMap
from smpc.standard.program import Instances, Policies, Program, pick
from smpc.standard.propagation import Roots, empty_roots


class Multipliers(NamedTuple):
    """The solver's unknowns, and all that a warm start needs."""

    pull: Array  # λ
    weight: Array  # w
    terminal: Array  # a root of Λ


class Sweep(NamedTuple):
    """What an evaluation leaves behind, besides the policy."""

    factors: Array  # (N, m, m): the inverses of the lower roots of S_k
    roots: Roots
    eta_aimed: Array  # the η that meets the terminal equality
    eta: Array
    room: Array  # G
    stand_ins: Array  # (p, 2): the cold method's y and f
    urgency: Array  # scratch from here on
    stage: Array
    columns: Array
    square: Array


class Trial(NamedTuple):
    """One instance in the course of being solved. Its arrays have no trial axis."""

    program: Program
    law: MeanMap
    instance: Instances
    policy: Policies
    multipliers: Multipliers
    sweep: Sweep


class Curvature(NamedTuple):
    """H = −∂(σ², Σ_N)/∂(w, Λ) on the working rows and some entries of Λ."""

    rows: Indices
    basis: Array  # the columns in which Λ's entries are taken
    pairs: Indices  # those entries
    H: Array  # flat, so that only the part in use is ever touched
    features: Array  # scratch from here on
    beta: Array
    psi: Array
    costates: Array


class System(NamedTuple):
    """A linear model F + J d of the conditions, in each t, each λ, then Λ's entries."""

    x: Array
    F: Array
    J: Array
    left: Array  # J is diag(left) H diag(right), plus the mean's part
    right: Array
    step: Array
    scratch: Array
    slack: Array  # cold: the positive stand-in for F
    slack_step: Array
    pull: Array  # in the basis: Λ when warm, its step when cold
    room: Array  # in the basis: G when warm, its stand-in when cold
    room_step: Array
    square: Array  # scratch
    other_square: Array


class Pivots(NamedTuple):
    """The state of the warm method's complementarity problem."""

    free: Mask
    tolerance: Array  # how far a condition may be violated before its unknown is freed
    aim: Array  # the step if the free unknowns are the right ones
    turning: Array  # added to J's diagonal
    chosen: Indices  # scratch from here on
    factors: Array
    solution: Array


class Workspace(NamedTuple):
    multipliers: Multipliers
    sweep: Sweep
    curvature: Curvature
    system: System
    pivots: Pivots


def zero_multipliers(program: Program, trials: int) -> Multipliers:
    p, r = len(program.rows.b), len(program.whitening)
    return Multipliers(np.zeros((trials, p)), np.zeros((trials, p)), np.zeros((trials, r, r)))


def allocate(program: Program) -> Workspace:
    N, n, m = program.B.shape
    r, rows = len(program.whitening), min(len(program.rows.b), WORKING_ROWS)
    pairs = r * (r + 1) // 2
    entries, size = rows + pairs, 2 * rows + pairs
    sweep = Sweep(
        factors=np.zeros((N, m, m)),
        roots=empty_roots(program),
        eta_aimed=np.empty(N * m),
        eta=np.empty(N * m),
        stand_ins=np.empty((len(program.rows.b), 2)),
        room=np.empty((r, r)),
        urgency=np.empty(len(program.rows.b)),
        stage=np.empty((m + n, m + n)),
        columns=np.empty((m + n, n)),
        square=np.empty((r, r)),
    )
    curvature = Curvature(
        rows=np.empty(rows, np.int64),
        basis=np.empty((r, r)),
        pairs=np.empty((pairs, 2), np.int64),
        H=np.empty(entries**2),
        features=np.empty((entries, N * m * n)),
        beta=np.empty((r + 1, N, m)),
        psi=np.empty((r + 1, N, n)),
        costates=np.empty((3, n + m)),
    )
    vectors = ("x", "F", "left", "right", "step", "scratch", "slack", "slack_step")
    squares = ("pull", "room", "room_step", "square", "other_square")
    system = System(
        J=np.empty((size, size)),
        **{name: np.empty(size) for name in vectors},
        **{name: np.zeros((r, r)) for name in squares},
    )
    pivots = Pivots(
        free=np.empty(size, np.bool_),
        tolerance=np.empty(size),
        aim=np.empty(size),
        turning=np.empty(size),
        chosen=np.empty(size, np.int64),
        factors=np.empty((size, size)),
        solution=np.empty(size),
    )
    return Workspace(pick(zero_multipliers(program, 1), 0), sweep, curvature, system, pivots)
