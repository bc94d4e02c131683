"""The exact moments and cost of a policy. No answer is trusted before it has passed through here."""

import math
from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, Mask
from smpc.solvers.jit import entry_point, kernel
from smpc.solvers.program import Instances, Policies, Program
from smpc.solvers.small import add_symmetric, assign, copy, dot, inner, multiply, quadratic

# A half-space may be missed by this many σ. The terminal bound, a whitened variance, may be
# missed by half as much, which leaves an interior once `shrinking` has added this much back.
FEASIBILITY = 1e-6


class Moments(NamedTuple):
    """Covariances along the horizon, and scratch for computing them."""

    state_cov: Array
    input_cov: Array
    closed_loop: Array
    square: Array
    wide: Array
    vector: Array


def empty_moments(program: Program) -> Moments:
    N, n, m = program.B.shape
    return Moments(*map(np.zeros, [(N + 1, n, n), (N, m, m), (n, n), (n, n), (m, n), (n,)]))


def propagate(program: Program, starts: Array, policies: Policies) -> Moments:
    """Follow each policy from its start, and overwrite it with the means that it really has.

    Returns the covariances of the last policy.
    """
    moments = empty_moments(program)
    _propagate_all(program, starts, policies, moments)
    return moments


def forecast(program: Program, policy: Policies, start: Array | None = None) -> tuple[Array, Array]:
    """The means and covariances of a batch of one policy, by default from its own first mean."""
    starts = np.array([policy.means[0, 0] if start is None else start])
    return policy.means[0], propagate(program, starts, policy).state_cov


def feasible(program: Program, instances: Instances, policies: Policies) -> Mask:
    """Which propagated policies meet their instance's constraints."""
    room = policies.slack - instances.z * policies.sigma
    ok = (room >= -row_tolerance(policies.sigma, program.rows.resolution)).all(axis=1)
    ok &= np.isfinite(policies.cost)
    if len(program.target):
        scale = np.maximum(program.units.states, np.abs(policies.means).max(axis=1))
        ok &= (np.abs(policies.means[:, -1] - instances.target) <= 1e-7 * scale).all(axis=1)
    if len(program.whitening):
        gap = np.nan_to_num(instances.bound - policies.terminal_cov, nan=-1, neginf=-1)
        ok &= np.linalg.eigvalsh(gap)[:, 0] >= -FEASIBILITY / 2
    return ok


def row_tolerance(sigma: Array, resolution: Array) -> Array:
    return np.maximum(FEASIBILITY * sigma, resolution / 10)


@entry_point
def _propagate_all(program: Program, starts: Array, policies: Policies, moments: Moments) -> None:
    for i in range(len(starts)):
        means, inputs, gains = policies.means[i], policies.feedforward[i], policies.gains[i]
        follow(program, starts[i], means, inputs, gains, moments.vector)
        slacks(program, means, inputs, policies.slack[i])
        policies.cost[i] = mean_cost(program, means, inputs, moments.vector) + spread(
            program, gains, moments, policies.sigma[i], policies.terminal_cov[i]
        )


@kernel
def follow(
    program: Program, start: Array, means: Array, inputs: Array, gains: Array, x: Array
) -> None:
    N, n, m = program.B.shape
    assign(x, start)
    for k in range(N):
        for i in range(m):
            for j in range(n):
                inputs[k, i] += gains[k, i, j] * (x[j] - means[k, j])
        assign(means[k], x)
        for i in range(n):
            x[i] = (
                dot(program.A[k, i], means[k]) + dot(program.B[k, i], inputs[k]) + program.c[k, i]
            )
    assign(means[N], x)


@kernel
def slacks(program: Program, means: Array, inputs: Array, out: Array) -> None:
    N, n, _ = program.B.shape
    rows = program.rows
    for j in range(len(out)):
        k = rows.step[j]
        out[j] = rows.b[j] - dot(means[k], rows.a[j])
        if k < N:
            out[j] -= dot(inputs[k], rows.a[j, n:])


@kernel
def mean_cost(program: Program, means: Array, inputs: Array, error: Array) -> float:
    cost = 0.0
    for k in range(len(means)):
        for i in range(len(error)):
            error[i] = means[k, i] - program.reference[k, i]
        cost += quadratic(program.Q[k], error) + program.extra_cost[k]
        if k < len(inputs):
            cost += quadratic(program.R[k], inputs[k])
    return cost


@kernel
def spread(program: Program, gains: Array, mo: Moments, sigma: Array, terminal: Array) -> float:
    N, n, m = program.B.shape
    copy(mo.state_cov[0], program.initial_cov)
    cost = 0.0
    for k in range(N):
        multiply(mo.wide, gains[k], mo.state_cov[k])
        multiply(mo.input_cov[k], mo.wide, gains[k].T)
        cost += inner(program.Q[k], mo.state_cov[k]) + inner(program.R[k], mo.input_cov[k])
        multiply(mo.closed_loop, program.B[k], gains[k])
        for i in range(n):
            for j in range(n):
                mo.closed_loop[i, j] += program.A[k, i, j]
        multiply(mo.square, mo.closed_loop, mo.state_cov[k])
        add_symmetric(mo.state_cov[k + 1], program.W[k], mo.square, mo.closed_loop.T)
    rows = program.rows
    for j in range(len(sigma)):
        k = rows.step[j]
        variance = quadratic(mo.state_cov[k], rows.a[j])
        if k < N:
            variance += quadratic(mo.input_cov[k], rows.a[j, n:])
        sigma[j] = math.sqrt(max(variance, 0.0) + rows.floor[j])
    if len(terminal):
        multiply(mo.square, program.whitening, mo.state_cov[N])
        multiply(terminal, mo.square, program.whitening.T)
    return cost + inner(program.Q[N], mo.state_cov[N])
