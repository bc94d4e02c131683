"""The exact moments and cost of a policy. No answer is trusted before it has passed through here.

Covariances travel as roots. Squaring would bury a σ below 1e-8 of the others in rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from smpc.linalg import Array, square
from smpc.standard.jit import entry_point, inlined, specialised
from smpc.standard.program import Policies, Program
from smpc.standard.small import absorb, assign, copy, dot, multiply, weighted_square


class Roots(NamedTuple):
    """Roots of the covariances along the horizon, and scratch for computing them."""

    states: Array  # F_k, (N+1, n, n)
    inputs: Array  # K_k F_k, (N+1, m, n), zero at step N
    matrix: Array
    vector: Array


def empty_roots(program: Program) -> Roots:
    N, n, m = program.B.shape
    return Roots(*map(np.zeros, [(N + 1, n, n), (N + 1, m, n), (n, n), (n,)]))


def propagate(program: Program, starts: Array, policies: Policies) -> tuple[Array, Array]:
    """Follow each policy from its start, and overwrite it with the moments that it really has.

    Returns the state and input covariances of the last one.
    """
    roots = empty_roots(program)
    _propagate_all(program, starts, policies, roots)
    return square(roots.states), square(roots.inputs[:-1])


def forecast(program: Program, start: Array, policy: Policies) -> tuple[Array, Array]:
    """The means and covariances that a batch of one policy leads to from `start`."""
    covariances, _ = propagate(program, np.array([start]), policy)
    return policy.means[0], covariances


@entry_point
def _propagate_all(program: Program, starts: Array, policies: Policies, roots: Roots) -> None:
    _, n, m = program.B.shape
    for i in range(len(starts)):
        policy = policy_of(policies, i)
        policy.cost[0] = follow_mean(n, m, program, starts[i], policy.gains, policy, roots.vector)
        spread_cost = follow_spread(n, m, program, policy, roots)
        policy.cost[0] += spread_cost
        policy.magnitude[0] += spread_cost


@inlined
def policy_of(batch: Policies, i: int) -> Policies:
    """Trial `i` without the trial axis. Its cost stays an array, so that it can be written."""
    return Policies(
        batch.feedforward[i],
        batch.gains[i],
        batch.means[i],
        batch.slack[i],
        batch.sigma[i],
        batch.terminal_cov[i],
        batch.cost[i : i + 1],
        batch.magnitude[i : i + 1],
    )


@specialised
def follow_mean(
    n: int, m: int, program: Program, start: Array, gains: Array, policy: Policies, x: Array
) -> float:
    """Follow u = v_k + K_k (x − μ_k) from `start`. Sets v, μ and the slacks; returns their cost."""
    N, rows, means, inputs = len(program.A), program.rows, policy.means, policy.feedforward
    assign(x, start, n)
    for k in range(N):
        for i in range(m):
            for j in range(n):
                inputs[k, i] += gains[k, i, j] * (x[j] - means[k, j])
        assign(means[k], x, n)
        for i in range(n):
            drift = dot(program.A[k, i], means[k], n) + program.c[k, i]
            x[i] = drift + dot(program.B[k, i], inputs[k], m)
    assign(means[N], x, n)

    cost = size = 0.0
    for k in range(N + 1):
        L, u, acting = program.mean_root[k], inputs[min(k, N - 1)], m if k < N else 0
        squares = program.extra_cost[k]
        for i in range(m + n):
            entry = dot(L[:, i], u, acting) + dot(L[m:, i], means[k], n)
            squares += (entry - program.centre[k, i]) ** 2
        price = dot(program.price[k], u, acting) + dot(program.price[k, m:], means[k], n)
        cost, size = cost + squares + price, size + squares + abs(price)
    policy.magnitude[0] = size
    for j in range(len(rows.b)):
        k = rows.step[j]
        slack = rows.b[j] - dot(rows.a[j], means[k], n)
        for i in range(m if k < N else 0):
            slack -= rows.a[j, n + i] * inputs[k, i]
        policy.slack[j] = slack
    return cost


@specialised
def follow_spread(n: int, m: int, program: Program, policy: Policies, roots: Roots) -> float:
    """Σ⁺ = (A + BK) Σ (A + BK)ᵀ + W. Sets each σ and Cov x_N; returns their cost."""
    N, rows, F, KF, moved = len(program.A), program.rows, roots.states, roots.inputs, roots.matrix
    copy(F[0], program.noise[0], n, n)
    cost = 0.0
    for k in range(N):
        multiply(KF[k], policy.gains[k], F[k], m, n, n)
        cost += _spread_cost(n, m, program.spread_root[k], KF[k], F[k])
        for i in range(n):
            for j in range(n):
                moved[i, j] = dot(program.A[k, i], F[k, :, j], n) + dot(
                    program.B[k, i], KF[k, :, j], m
                )
        copy(F[k + 1], program.noise[k + 1], n, n)
        absorb(F[k + 1], moved, n, n)

    for j in range(len(rows.b)):
        k, variance = rows.step[j], rows.floor[j]
        for i in range(n):
            variance += (dot(rows.a[j], F[k, :, i], n) + dot(rows.a[j, n:], KF[k, :, i], m)) ** 2
        policy.sigma[j] = math.sqrt(variance)
    r = len(program.whitening)
    multiply(moved, program.whitening, F[N], r, n, n)
    multiply(policy.terminal_cov, moved, moved.T, r, n, r)
    return cost + _spread_cost(n, m, program.spread_root[N], KF[N], F[N])


@inlined
def _spread_cost(n: int, m: int, L: Array, KF: Array, F: Array) -> float:
    """|Lᵀ[K F; F]|², the sum of squares."""
    total = 0.0
    for j in range(n):
        for i in range(m):
            total += (dot(L[:, i], KF[:, j], m) + dot(L[m:, i], F[:, j], n)) ** 2
    return total + weighted_square(L[m:, m:], F, n, n)
