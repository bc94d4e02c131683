"""From a `Problem` to the standard form."""

import numpy as np

from smpc.linalg import Array, apply, runs, square, transpose, triangular_root, whitening
from smpc.lowering.faces import Faces
from smpc.lowering.hidden import Augmented
from smpc.models.nonlinear import NonlinearModel
from smpc.problem.costs import Term
from smpc.problem.frame import drift_at
from smpc.problem.fuel import Fuel
from smpc.problem.halfspaces import HalfSpaces
from smpc.problem.statement import (
    Problem,
    bounded_states,
    fuel_of,
    pinned_states,
    step_of,
    terms_of,
)
from smpc.problem.tightening import margin
from smpc.standard.program import Instances, Program, Rows


def program_of(problem: Problem, long: Augmented, rows: HalfSpaces) -> Program:
    """What all trials of `problem` share, on the state with its hidden part."""
    model, kalman, origin = long.model, long.kalman, long.origin
    N, n, m = model.B.shape
    if kalman is None:
        fresh, step = runs(model.D)
        noise = np.concatenate([long.initial_cov[None], square(model.D[fresh])[step]])
    else:
        noise = kalman.updates

    terms, tangents = terms_of(problem), np.zeros(N + 1)
    if fuel := fuel_of(problem):
        thrusts = thrusts_of(problem, fuel)
        weight = fuel.weight(thrusts)
        terms.append(Term("input", weight, weight, np.zeros((N, m))))
        if problem.fixed and problem.fixed.thrusts is not None:
            tangents[:N] = np.vecdot(fuel.price, thrusts) / 2
    mean_root, centre, constant = _least_squares(problem, long, terms, "weight")
    spread_root = mean_root
    if problem.spread or _curvature(problem, long) is not None:
        spread_root = _least_squares(problem, long, terms, "spread")[0]
    price = np.zeros((N + 1, m + n))
    if problem.input_price is not None:
        price[:N, :m] = step_of(problem) * problem.input_price
    if problem.state_price is not None:
        price[:, m : m + problem.model.n_states] = step_of(problem) * problem.state_price

    a, floor = long.directions(rows), np.zeros(len(rows))
    b = rows.b - np.vecdot(a[:, :n], origin.states[rows.step]) - a[:, n:] @ origin.inputs
    if kalman is not None:
        floor = np.einsum("ji,jik,jk->j", a[:, :n], kalman.errors[rows.step], a[:, :n]).clip(0)

    pinned, bounded = pinned_states(problem), bounded_states(problem)
    if problem.fixed and problem.fixed.pinned is not None:
        pinned = problem.fixed.pinned
    target = np.empty(0) if problem.terminal_mean is None else problem.terminal_mean[pinned]
    T = np.zeros((len(bounded), n))
    if problem.terminal_cov is not None:
        T[:, bounded] = whitening(problem.terminal_cov, long.units.states[bounded], 1e-8)

    return Program(
        A=model.A,
        B=model.B,
        c=drift_at(model, origin.states[:-1], origin.inputs, origin.states[1:]),
        noise=_roots(noise),
        mean_root=mean_root,
        spread_root=spread_root,
        centre=centre,
        price=price,
        extra_cost=constant + tangents + _cost_of_errors(long, spread_root),
        rows=Rows(
            rows.step, a, b, floor, rows.resolution, rows.sharpness, rows.decided == rows.step
        ),
        pinned=pinned,
        target=target - origin.states[N, pinned],
        whitening=T,
        units=long.units,
        origin=origin,
        grain=long.grain,
    )


def thrusts_of(problem: Problem, fuel: Fuel) -> Array:
    """Those that `solve` has fixed. Until then fuel is weighed alike at all steps."""
    if problem.fixed and problem.fixed.thrusts is not None:
        return problem.fixed.thrusts
    typical = fuel.norms(problem.halfspaces.frame.units.inputs**2) / problem.horizon
    return np.broadcast_to(typical, fuel.price.shape)


def instance_of(problem: Problem, long: Augmented, faces: Faces, program: Program) -> Instances:
    """The problem's own start, risks and targets, as a batch of one."""
    (rows, _, repeated), bounded, bound = faces, bounded_states(problem), np.empty((0, 0))
    if problem.terminal_cov is not None:
        unseen = long.kalman.errors[-1][np.ix_(bounded, bounded)] if long.kalman else 0
        T = program.whitening[:, bounded]
        bound = T @ (problem.terminal_cov - unseen) @ T.T
    z, cap = margin(rows.risk, rows.tightening), np.where(repeated, 0, rows.penalty)
    data = long.initial_mean - long.origin.states[0], z, cap, program.target, bound
    return Instances(*(np.array([value]) for value in data))


def holding_mean(problem: Problem, program: Program, final: Array) -> Program:
    """`program`, in which the bounded states that have no terminal mean get that of `final`."""
    target = final.copy()
    target[program.pinned] = program.target
    pinned = np.union1d(program.pinned, bounded_states(problem))
    return program._replace(pinned=pinned, target=target[pinned])


def _cost_of_errors(long: Augmented, spread_root: Array) -> Array | float:
    """What the estimation error costs at each step."""
    if long.kalman is None:
        return 0.0
    return np.einsum(
        "kij,kji->k", square(spread_root[:, long.model.n_inputs :]), long.kalman.errors
    )


def _least_squares(
    problem: Problem, long: Augmented, terms: list[Term], which: str
) -> tuple[Array, Array, Array]:
    """The cost's terms, under their `which` weights, as |Lᵀ[u; x] − centre|² + constant."""
    columns = problem.halfspaces.signals.columns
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
    if which == "weight" and (bent := _curvature(problem, long)) is not None:
        blocks.append(bent)
    blocks.append(np.zeros((N + 1, max(0, m + n + 1 - sum(b.shape[1] for b in blocks)), m + n + 1)))
    fresh, step = runs(*blocks)
    R = np.asarray(np.linalg.qr(np.concatenate([b[fresh] for b in blocks], axis=1), mode="r"))
    R *= np.where(np.diagonal(R, axis1=1, axis2=2) < 0, -1, 1)[:, :, None]
    return transpose(R[:, :-1, :-1]).copy()[step], R[step, :-1, -1], R[step, -1, -1] ** 2


def _curvature(problem: Problem, long: Augmented) -> Array | None:
    """A linearised model's own term, which is zero on its path, as a block of `_least_squares`."""
    model, (N, n, m) = problem.model, long.model.B.shape
    if not isinstance(model, NonlinearModel) or model.curvature is None or model.nominal is None:
        return None
    (states, acting), (roots, tether) = model.nominal, model.curvature
    factor = np.hstack([transpose(roots), 0 * roots + np.diag(np.sqrt(tether) / model.sizes)])
    path = np.hstack([states[:-1] - long.origin.states[:-1, : model.n_states], acting])
    path[:, model.n_states :] -= long.origin.inputs
    block = np.zeros((N + 1, factor.shape[1], m + n + 1))
    block[:N, :, long.driving], block[:N, :, -1] = factor, apply(factor, path)
    return block


def _roots(covariances: Array) -> Array:
    fresh, step = runs(covariances)
    return triangular_root(covariances[fresh])[step]
