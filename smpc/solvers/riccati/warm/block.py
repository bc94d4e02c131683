"""The arrays that the kernels work on: a program, and a block of trials on it."""

from typing import Annotated, get_args

import numpy as np

from smpc.linalg import Array, Indices
from smpc.solvers.mean import MeanMap
from smpc.solvers.riccati.warm.lanes import WIDTH, Lanes
from smpc.standard.lq import row_terms

# A Newton system has at most this many rows, and as many entries of Λ. It has fewer if their
# features would take more memory than this. A trial that needs more is left to the cold method.
MAX_UNKNOWNS = 600
MAX_FEATURE_BYTES = 200_000_000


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
    pinning: Annotated[Array, "rank Nm"]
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
    mean_factors: Annotated[Lanes, "N m m"]
    eta: Annotated[Lanes, "Nm"]
    forces: Annotated[Lanes, "p"]
    stage: Annotated[Lanes, "s s"]
    columns: Annotated[Lanes, "s wide"]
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
    seed: Annotated[Lanes, "s"]
    beta: Annotated[Lanes, "r+1 Nm"]
    psi: Annotated[Lanes, "r+1 N n"]
    steps: Annotated[Lanes, "e"]  # how many steps bear on each feature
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
    column: Annotated[Lanes, "e"]
    M: Annotated[Lanes, "ee"]
    K: Annotated[Lanes, "ee"]
    J: Annotated[Lanes, "ee"]
    features: Annotated[Lanes, "eNmn"]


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
        "pinning": law.basis,
        "pairs": np.transpose(np.triu_indices(r)),
    }
    pairs, features = len(shared["pairs"]), N * m * n
    most = min(MAX_UNKNOWNS, MAX_FEATURE_BYTES // (8 * WIDTH * features))
    most_rows = min(p, most)
    e = most_rows + min(pairs, most)
    sizes = {"1": 1, "2": 2, "N": N, "n": n, "m": m, "s": m + n, "p": p, "r": r, "e": e}
    sizes |= {
        "N+1": N + 1,
        "N+2": N + 2,
        "r+1": r + 1,
        "rows+1": most_rows + 1,
        "2e": 2 * e,
        "Nm": N * m,
    }
    sizes |= {"t": len(program.pinned), "rank": len(law.basis), "pairs": pairs}
    sizes |= {"wide": n + np.diff(shared["first"]).max(), "ee": e * e, "eNmn": e * features}
    return shared, sizes
