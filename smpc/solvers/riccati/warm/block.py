"""The arrays that the kernels work on: a program, and a block of trials on it."""

import math
from typing import Annotated, get_args

import numpy as np

from smpc.linalg import Array, Indices
from smpc.solvers.capacity import TABLED_ROWS, cost_by_stages
from smpc.solvers.mean import input_efforts, least_magnitude, terminal_metric, terminal_penalty
from smpc.solvers.riccati.warm.lanes import Lanes
from smpc.solvers.riccati.warm.small import PANEL
from smpc.standard.lq import absorb, row_terms, ties
from smpc.standard.program import Program

# A Newton system has at most this many rows, and as many entries of Λ. A trial that needs more is
# left to the next method.
MAX_UNKNOWNS = 600
# A plant that magnifies a state by more than this can turn rounding into a false ray.
MOST_GROWTH = 1e3


class Block:
    """Each array with the sizes of its axes. s is m + n, and stands for [u; x].

    The trials share the plain arrays. An axis's name stands for a size that `axis_sizes` gives.
    """

    # The program, but for its dynamics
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
    sharpness: Annotated[Array, "p"]
    typical: Annotated[Array, "p"]  # the size of each row's value
    ties: Annotated[Array, "N+1 s s"]  # a weight on the inputs that is just above rounding
    tame: Annotated[Array, "1"]  # whether the plant grows little enough for `ray.py`
    sure_cost: Annotated[Array, "1"]  # of the interior-point method, in products
    unit_cost: Annotated[Array, "1"]
    least_magnitude: Annotated[Array, "1"]
    law_root: Annotated[Array, "N+1 s s"]  # `mean_root` with the terminal penalty
    metric: Annotated[Array, "w t"]
    shared_influence: Annotated[Array, "shared Nm"]
    shared_M: Annotated[Array, "tabled tabled"]  # of all rows, if they are few
    reach: Annotated[Indices, "p"]  # where each row of Z turns to zeros
    models: Annotated[Array, "models model"]  # one for all trials, or one for each

    # A lane's model: the dynamics and their `MeanMap`. It is all the arrays up to `influence`.
    model: Annotated[Lanes, "model"]
    dynamics: Annotated[Lanes, "N n s"]  # [B A]
    c: Annotated[Lanes, "N n"]
    law_gains: Annotated[Lanes, "N m n"]
    law_factors: Annotated[Lanes, "N m m"]
    offsets: Annotated[Lanes, "N m"]
    drift: Annotated[Lanes, "t"]
    transition: Annotated[Lanes, "t n"]
    aim: Annotated[Lanes, "Nm t"]
    reachable: Annotated[Lanes, "t t"]
    stiffness: Annotated[Lanes, "p"]
    fixed: Annotated[Lanes, "p"]
    influence: Annotated[Lanes, "own Nm"]  # Z is large, so a shared model's stays out of the lanes

    # The trials, their multipliers and their policies
    trial: Annotated[Lanes, "1"]  # its index in the batch, or -1 in an idle lane
    iterations: Annotated[Lanes, "1"]
    exchanges: Annotated[Lanes, "1"]  # of the pivoting, in all its iterations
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
    eta: Annotated[Lanes, "Nm"]
    forces: Annotated[Lanes, "p"]
    stage: Annotated[Lanes, "s s"]
    columns: Annotated[Lanes, "s wide"]
    lines: Annotated[Lanes, "wide n"]
    vector: Annotated[Lanes, "s"]
    other_vector: Annotated[Lanes, "s"]
    square: Annotated[Lanes, "r r"]

    # Newton's method. Its unknowns are the working rows' λ, Λ's entries, then those rows' z t.
    working: Annotated[Lanes, "e+1"]  # each lane's own rows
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

    # The interior-point method. The five are a row's factors, as `point.py` lists them.
    point: Annotated[Lanes, "5 p"]  # a row outside the working set has no pull
    own: Annotated[Lanes, "5 e"]  # those of the working rows
    relative: Annotated[Lanes, "5 e"]  # their changes
    terminal_room: Annotated[Lanes, "r"]  # stands in for G, which is diagonal in the root of Λ
    pull_step: Annotated[Lanes, "r r"]
    room_step: Annotated[Lanes, "r r"]
    yields: Annotated[Lanes, "e"]
    barrier: Annotated[Lanes, "1"]
    polished: Annotated[Lanes, "1"]  # how many of its iterates were certified
    price_so_far: Annotated[Lanes, "1"]  # of the violations, at the last iterate
    free_slack: Annotated[Lanes, "p"]  # without any pull

    # Solving its systems by stages. d counts a stage's unknowns, of which the first dm are free.
    closed: Annotated[Lanes, "stages n s"]  # from [η; x] to the next x
    law_closed: Annotated[Lanes, "stages n s"]
    turns: Annotated[Lanes, "stages n n"]
    pivots: Annotated[Lanes, "stages dm d"]
    row_features: Annotated[Lanes, "staged 2 d"]  # of its slack and of its σ
    hessian: Annotated[Lanes, "d d"]
    carried: Annotated[Lanes, "3 dd"]
    laws: Annotated[Lanes, "2 s s"]  # from [η; x] to [u; x]: the spread's, and the mean's
    free: Annotated[Lanes, "stages dm"]
    path: Annotated[Lanes, "2 d"]

    # Factoring a lane's own model
    responses: Annotated[Lanes, "s causes"]
    following: Annotated[Lanes, "n causes"]
    frame: Annotated[Lanes, "t w+Nm"]


_KINDS = {Array: "Array", Indices: "Indices", Lanes: "Lanes"}
FIELDS = {
    name: (_KINDS[get_args(hint)[0]], get_args(hint)[1].split())
    for name, hint in Block.__annotations__.items()
}
_NAMES = list(FIELDS)
MODEL = _NAMES[_NAMES.index("dynamics") : _NAMES.index("influence") + 1]


def shared_arrays(program: Program) -> dict[str, np.ndarray]:
    """Those that do not depend on the dynamics."""
    (N, _, m), rows, efforts = program.B.shape, program.rows, input_efforts(program)
    law_root = np.array(program.mean_root, order="C")
    absorb(law_root[N], terminal_penalty(program).a)
    derived = {
        "sizes": program.units.states[program.pinned],
        "first": np.searchsorted(rows.step, np.arange(N + 2)),
        "a": row_terms(program, slice(None)).a,
        "typical": np.abs(rows.a) @ np.concatenate(program.units),
        "ties": ties(program, 1.0),
        "tame": _growth(program) < MOST_GROWTH,
        "sure_cost": 20 * cost_by_stages(program) + 2e7,
        "unit_cost": efforts @ efforts,
        "least_magnitude": least_magnitude(program),
        "law_root": law_root,
        "metric": terminal_metric(program),
        "reach": np.where(len(program.pinned), N, np.minimum(rows.step + 1, N)) * m,
        "pairs": np.transpose(np.triu_indices(len(program.whitening))),
    }
    return program._asdict() | rows._asdict() | derived


def _growth(program: Program) -> float:
    """The most that the plant magnifies a state by without feedback, in typical units."""
    sizes = program.units.states
    # Products over runs of doubling length stand for all runs.
    runs = program.A * sizes / sizes[:, None]
    largest = np.abs(runs).max()
    while len(runs) > 1 and largest < MOST_GROWTH:
        runs = np.concatenate([runs[1::2] @ runs[:-1:2], runs[len(runs) // 2 * 2 :]])
        largest = max(largest, np.abs(runs).max())
    return float(largest)


def axis_sizes(program: Program, own_models: int) -> dict[str, int]:
    """For that many trials with their own models, or for any number that share one if it is 0."""
    (N, n, m), p, r = program.B.shape, len(program.rows.b), len(program.whitening)
    s, w, pairs = m + n, len(terminal_metric(program)), r * (r + 1) // 2
    rows, crowd = min(p, MAX_UNKNOWNS), np.bincount(program.rows.step).max(initial=0)
    dense, own = rows + min(pairs, MAX_UNKNOWNS), p if own_models else 0
    staged = cost_by_stages(program) < np.inf
    e, width = p + pairs if staged else dense, (n + 1) * staged
    sizes = {
        "1": 1,
        "2": 2,
        "3": 3,
        "5": 5,
        "N": N,
        "N+1": N + 1,
        "N+2": N + 2,
        "n": n,
        "m": m,
        "s": s,
        "w": w,
    }
    sizes |= {"Nm": N * m, "p": p, "r": r, "t": len(program.pinned), "pairs": pairs}
    sizes |= {"wide": s + crowd, "e+1": e + 1, "e": e, "2e": 2 * e, "square": dense * (dense + 1)}
    sizes |= {
        "stages": N * staged,
        "staged": e * staged,
        "d": s * width,
        "dm": m * width,
        "dd": (s * width) ** 2,
    }
    sizes |= {"terms": s * (rows + r), "panel": (2 * PANEL + n) * dense, "w+Nm": w + N * m}
    sizes |= {"own": own, "shared": p - own, "models": own_models or 1, "causes": n + 1 + N * m}
    sizes["tabled"] = 0 if own_models or p > TABLED_ROWS else p
    return sizes | {"model": sum(math.prod(shape_of(name, sizes)) for name in MODEL)}


def shape_of(name: str, sizes: dict[str, int]) -> list[int]:
    return [sizes[axis] for axis in FIELDS[name][1]]
