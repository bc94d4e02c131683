"""From a `Problem` to the standard form."""

import numpy as np

from smpc.estimation import kalman_filter
from smpc.linalg import square, triangular_root, whitening
from smpc.problem import Problem
from smpc.standard.program import Instances, Program, Rows, Size
from smpc.tightening import margin
from smpc.units import Units


def size_of(problem: Problem) -> Size:
    model = problem.model
    N, n, m = model.B.shape
    # With a sensor, the innovations take the place of the noise.
    noises = min(n, model.n_noises if model.C is None else model.C.shape[1])
    return Size(N, n, m, noises, len(problem.halfspaces), n * (problem.terminal_cov is not None))


def standard_form(problem: Problem) -> tuple[Program, Instances]:
    """`problem` as a program with one instance."""
    model, rows = problem.model, problem.halfspaces
    n = model.n_states
    Q = np.concatenate([problem.Q, problem.QN[None]])
    kalman = kalman_filter(model, problem.initial_cov)
    if kalman is None:
        noise = np.concatenate([problem.initial_cov[None], square(model.D)])
        errors = np.zeros_like(Q)
    else:
        noise, errors = kalman.updates, kalman.errors
    floor = np.einsum("ji,jik,jk->j", rows.a[:, :n], errors[rows.step], rows.a[:, :n])

    target = np.empty(0) if problem.terminal_mean is None else problem.terminal_mean
    T, bound = np.empty((0, n)), np.empty((0, 0))
    if problem.terminal_cov is not None:
        T = whitening(problem.terminal_cov, problem._units.states, 1e-8)
        bound = T @ (problem.terminal_cov - errors[-1]) @ T.T

    m = model.n_inputs
    weights = np.zeros((len(Q), m + n, m + n))
    weights[:-1, :m, :m], weights[:, m:, m:] = triangular_root(problem.R), triangular_root(Q)
    centre = np.einsum("kij,ki->kj", weights[:, m:], problem.reference)

    # Numba compiles anew for read-only or strided arrays, so everything is copied.
    program = Program(
        A=model.A.copy(),
        B=model.B.copy(),
        c=model.c.copy(),
        noise=triangular_root(noise),
        mean_root=weights,
        spread_root=weights,
        centre=np.ascontiguousarray(centre),
        price=np.zeros(centre.shape),
        extra_cost=np.einsum("kij,kji->k", Q, errors),
        rows=Rows(
            rows.step.copy(), rows.a.copy(), rows.b.copy(), floor.clip(0), rows.resolution.copy()
        ),
        pinned=np.arange(len(target)),
        target=target.copy(),
        whitening=T,
        units=Units(*map(np.array, problem._units)),
    )
    data = problem.initial_mean, margin(rows.risk, rows.tightening), rows.b + np.inf, target, bound
    return program, Instances(*(np.array([value]) for value in data))
