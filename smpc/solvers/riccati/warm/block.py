"""The arrays that the kernels work on: a program, and a block of trials on it."""

from typing import Annotated, get_args

import numpy as np

from smpc.linalg import Array, Indices
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.warm.lanes import Lanes
from smpc.solvers.riccati.warm.small import PANEL
from smpc.standard.lq import row_terms

# A Newton system has at most this many rows, and as many entries of Λ. A trial that needs more is
# left to the cold method.
MAX_UNKNOWNS = 600


class Block:
    """Each array with the sizes of its axes. s is m + n, and stands for [u; x].

    The trials share the plain arrays. To give each its own model, make those `Lanes` and load them
    with the trial: the kernels' arithmetic is the same for both.
    """

    # The program
    dynamics: Annotated[Array, "N n s"]  # [B A]
    c: Annotated[Array, "N n"]
    noise: Annotated[Array, "N+1 n n"]
    mean_root: Annotated[Array, "N+1 s s"]
    spread_root: Annotated[Array, "N+1 s s"]
    centre: Annotated[Array, "N+1 s"]
    price: Annotated[Array, "N+1 s"]
    extra_cost: Annotated[Array, "N+1"]
    whitening: Annotated[Array, "r n"]
    pinned: Annotated[Indices, "t"]
    sizes: Annotated[Array, "t"]
    first: Annotated[Indices, "N+2"]  # the first row of each step
    step: Annotated[Array, "p"]
    a: Annotated[Array, "p s"]
    b: Annotated[Array, "p"]
    floor: Annotated[Array, "p"]
    resolution: Annotated[Array, "p"]

    # Its `MeanMap`
    unit_cost: Annotated[Array, "1"]
    law_gains: Annotated[Array, "N m n"]
    law_factors: Annotated[Array, "N m m"]
    offsets: Annotated[Array, "N m"]
    drift: Annotated[Array, "t"]
    transition: Annotated[Array, "t n"]
    aim: Annotated[Array, "Nm t"]
    reachable: Annotated[Array, "t t"]
    influence: Annotated[Array, "p Nm"]
    reach: Annotated[Indices, "p"]  # where each row of it turns to zeros
    stiffness: Annotated[Array, "p"]
    fixed: Annotated[Indices, "p"]

    # The trials, their multipliers and their policies
    trial: Annotated[Lanes, "1"]  # its index in the batch, or -1 in an idle lane
    iterations: Annotated[Lanes, "1"]
    start: Annotated[Lanes, "n"]
    z: Annotated[Lanes, "p"]
    cap: Annotated[Lanes, "p"]
    target: Annotated[Lanes, "t"]
    bound: Annotated[Lanes, "r r"]
    pull: Annotated[Lanes, "p"]
    weight: Annotated[Lanes, "p"]
    terminal: Annotated[Lanes, "r r"]
    inputs: Annotated[Lanes, "N m"]
    gains: Annotated[Lanes, "N m n"]
    means: Annotated[Lanes, "N+1 n"]
    slack: Annotated[Lanes, "p"]
    sigma: Annotated[Lanes, "p"]
    terminal_cov: Annotated[Lanes, "r r"]
    cost: Annotated[Lanes, "1"]
    magnitude: Annotated[Lanes, "1"]

    # What else an evaluation leaves behind, and scratch
    spread_cost: Annotated[Lanes, "1"]
    factors: Annotated[Lanes, "N m m"]  # F of the spread's law
    roots: Annotated[Lanes, "N+1 n n"]  # of Cov x_k
    mean_gains: Annotated[Lanes, "N m n"]  # `law_gains`, so that one kernel serves both laws
    eta: Annotated[Lanes, "Nm"]
    forces: Annotated[Lanes, "p"]
    stage: Annotated[Lanes, "s s"]
    columns: Annotated[Lanes, "s wide"]
    lines: Annotated[Lanes, "wide n"]
    vector: Annotated[Lanes, "s"]
    other_vector: Annotated[Lanes, "s"]
    square: Annotated[Lanes, "r r"]
    other_square: Annotated[Lanes, "r r"]

    # Newton's method. Its unknowns are the working rows' λ, Λ's entries, then those rows' z t.
    working: Annotated[Lanes, "rows+1"]  # each lane's own rows
    basis: Annotated[Lanes, "r r"]  # the columns in which Λ's entries are taken
    turned_pull: Annotated[Lanes, "r r"]  # Λ in that basis
    turned_room: Annotated[Lanes, "r r"]  # G in that basis
    pairs: Annotated[Indices, "pairs 2"]  # the entries
    steps: Annotated[Lanes, "e"]  # of the working rows, and -1 where they are padding
    scale: Annotated[Lanes, "e"]
    x: Annotated[Lanes, "2e"]
    limit: Annotated[Lanes, "2e"]
    state: Annotated[Lanes, "2e"]
    tolerance: Annotated[Lanes, "2e"]
    condition: Annotated[Lanes, "2e"]
    change: Annotated[Lanes, "2e"]
    goal: Annotated[Lanes, "2e"]
    row_slack: Annotated[Lanes, "e"]
    coupling: Annotated[Lanes, "e"]
    swept: Annotated[Lanes, "e"]
    room: Annotated[Lanes, "e"]
    turning: Annotated[Lanes, "e"]
    M: Annotated[Lanes, "square"]
    K: Annotated[Lanes, "square"]
    J: Annotated[Lanes, "square"]
    features: Annotated[Lanes, "panel"]
    slopes: Annotated[Lanes, "terms"]
    whitened: Annotated[Lanes, "terms"]
    kept: Annotated[Lanes, "terms"]


_KINDS = {Array: "Array", Indices: "Indices", Lanes: "Lanes"}
FIELDS = {
    name: (_KINDS[get_args(hint)[0]], get_args(hint)[1].split())
    for name, hint in Block.__annotations__.items()
}


def contents(law: MeanMap) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    """The shared arrays of a block for the program of `law`, and the sizes of all axes."""
    program, rows = law.program, law.program.rows
    (N, n, m), p, r = program.B.shape, len(rows.b), len(program.whitening)
    shared = program._asdict() | rows._asdict() | vars(law) | law.control._asdict()
    shared |= {
        "dynamics": np.concatenate([program.B, program.A], axis=2),
        "sizes": program.units.states[program.pinned],
        "first": np.searchsorted(rows.step, np.arange(N + 2)),
        "a": row_terms(program, slice(None)).a,
        "law_gains": law.feedback.gains,
        "law_factors": law.feedback.factors,
        "pairs": np.transpose(np.triu_indices(r)),
    }
    shared["reach"] = np.where(len(program.pinned), N, np.minimum(rows.step + 1, N)) * m
    pairs, most, s = len(shared["pairs"]), min(p, MAX_UNKNOWNS), m + n
    e, crowd = most + min(pairs, MAX_UNKNOWNS), np.diff(shared["first"]).max()
    sizes = {"1": 1, "2": 2, "N": N, "N+1": N + 1, "N+2": N + 2, "n": n, "m": m, "s": s}
    sizes |= {"Nm": N * m, "p": p, "r": r, "t": len(program.pinned), "pairs": pairs}
    sizes |= {"wide": s + crowd, "rows+1": most + 1, "e": e, "2e": 2 * e, "square": e * (e + 1)}
    sizes |= {"terms": s * (most + r), "panel": (2 * PANEL + n) * e}
    return shared, sizes
