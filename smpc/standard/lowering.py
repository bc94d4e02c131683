"""From a `Problem` to the standard form."""

import numpy as np

from smpc.costs import Term
from smpc.linalg import Array, apply, runs, square, transpose, triangular_root, whitening
from smpc.problem import Problem
from smpc.standard.program import Instances, Program, Rows, Size
from smpc.tightening import margin
from smpc.units import drift_at


def size_of(problem: Problem) -> Size:
    model = problem._augmented.model
    N, n, m = model.B.shape
    # With a sensor, the innovations take the place of the noise.
    noises = min(n, model.n_noises if model.C is None else model.C.shape[1])
    return Size(N, n, m, noises, len(problem._faces[0]), len(problem._bounded))


def standard_form(problem: Problem) -> tuple[Program, Instances]:
    """`problem` as a program with one instance, on the state with its hidden part."""
    long, (rows, _, repeated) = problem._augmented, problem._faces
    model, kalman, origin = long.model, long.kalman, long.origin
    N, n, m = model.B.shape
    if kalman is None:
        fresh, step = runs(model.D)
        noise = np.concatenate([long.initial_cov[None], square(model.D[fresh])[step]])
    else:
        noise = kalman.updates

    mean_root, centre, constant = _least_squares(problem, problem._terms, "weight")
    spread_root = mean_root
    if problem.spread:
        spread_root = _least_squares(problem, problem._terms, "spread")[0]
    a, floor, final_error = long.directions(rows), np.zeros(len(rows)), np.zeros((n, n))
    if kalman is not None:
        errors, final_error = kalman.errors, kalman.errors[-1]
        floor = np.einsum("ji,jik,jk->j", a[:, :n], errors[rows.step], a[:, :n]).clip(0)
    price = np.zeros((N + 1, m + n))
    if problem.input_price is not None:
        price[:N, :m] = problem.input_price

    pinned, bounded = problem._pinned, problem._bounded
    target = np.empty(0) if problem.terminal_mean is None else problem.terminal_mean[pinned]
    target = target - origin.states[N, pinned]
    b = rows.b - np.vecdot(a[:, :n], origin.states[rows.step]) - a[:, n:] @ origin.inputs
    T, bound = np.zeros((len(bounded), n)), np.empty((0, 0))
    if problem.terminal_cov is not None:
        own = T[:, bounded] = whitening(problem.terminal_cov, long.units.states[bounded], 1e-8)
        bound = own @ (problem.terminal_cov - final_error[np.ix_(bounded, bounded)]) @ own.T

    program = Program(
        A=model.A,
        B=model.B,
        c=drift_at(model, origin.states[:-1], origin.inputs, origin.states[1:]),
        noise=_roots(noise),
        mean_root=mean_root,
        spread_root=spread_root,
        centre=centre,
        price=price,
        extra_cost=constant + _cost_of_errors(problem, spread_root),
        rows=Rows(
            rows.step, a, b, floor, rows.resolution, rows.sharpness, rows.decided == rows.step
        ),
        pinned=pinned,
        target=target,
        whitening=T,
        units=long.units,
        origin=origin,
        grain=long.grain,
    )
    z, cap = margin(rows.risk, rows.tightening), np.where(repeated, 0, rows.penalty)
    data = long.initial_mean - origin.states[0], z, cap, target, bound
    return program, Instances(*(np.array([value]) for value in data))


def holding_mean(problem: Problem, program: Program, final: Array) -> Program:
    """`program`, in which the bounded states that have no terminal mean get that of `final`."""
    target = final.copy()
    target[program.pinned] = program.target
    pinned = np.union1d(program.pinned, problem._bounded)
    return program._replace(pinned=pinned, target=target[pinned])


def with_costs(problem: Problem, program: Program, terms: list[Term]) -> Program:
    """The `program` of `problem` under `terms`, which differ from its own in their references."""
    _, centre, constant = _least_squares(problem, terms, "weight")
    unseen = _cost_of_errors(problem, program.spread_root)
    return program._replace(centre=centre, extra_cost=constant + unseen)


def _cost_of_errors(problem: Problem, spread_root: Array) -> Array | float:
    """What the estimation error costs at each step."""
    if (kalman := problem._augmented.kalman) is None:
        return 0.0
    return np.einsum("kij,kji->k", square(spread_root[:, problem.model.n_inputs :]), kalman.errors)


def _least_squares(problem: Problem, terms: list[Term], which: str) -> tuple[Array, Array, Array]:
    """The cost's terms, under their `which` weights, as |Lᵀ[u; x] − centre|² + constant."""
    long, columns = problem._augmented, problem._signals.columns
    N, n, m = long.model.B.shape
    origin, blocks = np.hstack([np.tile(long.origin.inputs, (N + 1, 1)), long.origin.states]), []
    # With the inputs' term first, a plain problem's blocks are triangular as they stand.
    for term in sorted(terms, key=lambda term: term.kind != "input"):
        factor = transpose(_roots(getattr(term, which)))
        signal = np.roll(long.maps[: len(factor), columns[term.kind]], m, axis=2)
        block = np.zeros((N + 1, factor.shape[1], m + n + 1))
        block[: len(factor), :, :-1] = factor @ signal
        block[: len(factor), :, -1] = apply(
            factor, term.reference - apply(signal, origin[: len(factor)])
        )
        blocks.append(block)
    blocks.append(np.zeros((N + 1, max(0, m + n + 1 - sum(b.shape[1] for b in blocks)), m + n + 1)))
    fresh, step = runs(*blocks)
    R = np.asarray(np.linalg.qr(np.concatenate([b[fresh] for b in blocks], axis=1), mode="r"))
    R *= np.where(np.diagonal(R, axis1=1, axis2=2) < 0, -1, 1)[:, :, None]
    return transpose(R[:, :-1, :-1]).copy()[step], R[step, :-1, -1], R[step, -1, -1] ** 2


def _roots(covariances: Array) -> Array:
    fresh, step = runs(covariances)
    return triangular_root(covariances[fresh])[step]
