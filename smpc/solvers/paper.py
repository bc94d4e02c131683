"""Okamoto, Goldshtein and Tsiotras's formulas on stacked matrices: the readable reference.

Stacked matrices grow like Aᴺ, so this is for short horizons and plants that are not very unstable.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from smpc.linalg import Array, square, transpose
from smpc.plan import HistoryGains
from smpc.solvers.convex import Formulation, noise_sources, softened
from smpc.solvers.scaling import Scaled
from smpc.standard.lq import half_gradient
from smpc.standard.program import Program


class Stacked(NamedTuple):
    """X = 𝒜 x_0 + 𝓑 U + 𝒢 E, where X stacks x_0..x_N and E stacks what is added at each step."""

    A: Array
    B: Array
    G: Array


def stack(program: Program) -> Stacked:
    N, n, _ = program.B.shape
    transitions = np.eye((N + 1) * n)
    for k, A in enumerate(program.A):
        transitions[(k + 1) * n : (k + 2) * n] += A @ transitions[k * n : (k + 1) * n]
    G = transitions[:, n:]
    return Stacked(transitions[:, :n], G @ block_diag(*program.B), G)


def mean_steering(program: Program, initial_mean: Array) -> Array:
    """Proposition 2: the optimal mean inputs `(N, m)`, for a controllable plant with a target.

    As printed, both 𝓑ᵀQ̄𝒜μ_0 terms have the wrong sign, which shows only when Q ≠ 0.
    """
    N, n, m = program.B.shape
    A, B, G = stack(program)
    weights, slope = square(program.mean_root), half_gradient(program, 0 * program.centre)
    Q, R = block_diag(*weights[:, m:, m:]), block_diag(*weights[:N, :m, :m])
    drift = A @ initial_mean + G @ program.c.ravel()
    curvature = B.T @ Q @ B + R
    free = -np.linalg.solve(curvature, B.T @ (Q @ drift + slope[:, m:].ravel()))
    directions = np.linalg.solve(curvature, B[-n:].T)
    miss = program.target - drift[-n:] - B[-n:] @ free
    return (free + directions @ np.linalg.solve(B[-n:] @ directions, miss)).reshape(N, m)


def formulate(scaled: Scaled) -> Formulation:
    """Problem 2. The centred coordinates have μ_0 = 0 and c = 0, so K_1 alone moves the mean."""
    program = scaled.program
    N, n, m = program.B.shape
    A, B, G = stack(program)
    # A square root of 𝒜Σ_0𝒜ᵀ + 𝒟𝒟ᵀ.
    noise = np.hstack([A, G]) @ block_diag(*map(noise_sources, program.noise))

    K_1 = cp.Variable((N * m, n), name="K_1")
    causal = [cp.Variable((m, (k + 1) * n), name=f"K_X{k}") for k in range(N)]
    K_X = cp.vstack([cp.hstack([K, np.zeros((m, (N - k) * n))]) for k, K in enumerate(causal)])
    U_mean, U_spread = K_1 @ np.ones(n), K_X @ noise
    X_mean, X_spread = B @ U_mean, noise + B @ U_spread

    limits, cost = softened(scaled)
    for roots, U, X in (
        (program.mean_root, U_mean, X_mean),
        (program.spread_root, U_spread, X_spread),
    ):
        L = transpose(roots)
        Q, R, cross = (block_diag(*part) for part in (L[:, m:, m:], L[:N, :m, :m], L[:N, :m, m:]))
        cost += cp.sum_squares(Q @ X)
        cost += cp.sum_squares(R @ U + cross @ X[: N * n] if cross.any() else R @ U)
    cost += 2 * scaled.slope[:, m:].ravel() @ X_mean + 2 * scaled.slope[:N, :m].ravel() @ U_mean

    constraints = []
    rows = program.rows
    for j, (k, a, z, floor) in enumerate(zip(rows.step, rows.a, scaled.z, rows.floor, strict=True)):
        alpha = np.kron(np.arange(N + 1) == k, a[:n])
        gamma = np.kron(np.arange(N) == k, a[n:])
        sigma = cp.norm(cp.hstack([alpha @ X_spread + gamma @ U_spread, np.sqrt([floor])]))
        constraints.append(alpha @ X_mean + gamma @ U_mean + z * sigma <= limits[j])
    if len(program.target):
        constraints.append(X_mean[N * n + program.pinned] == 0)
    if len(program.whitening):
        final = program.whitening @ X_spread[-n:]
        constraints.append(cp.bmat([[scaled.bound, final], [final.T, np.eye(noise.shape[1])]]) >> 0)

    return Formulation(
        cp.Problem(cp.Minimize(cost), constraints),
        means=cp.reshape(X_mean, (N + 1, n), order="C"),
        inputs=cp.reshape(U_mean, (N, m), order="C"),
        state_responses=[X_spread[k * n : (k + 1) * n] for k in range(N)],
        input_responses=[U_spread[k * m : (k + 1) * m] for k in range(N)],
    )


def history_gains(program: Program, scaled: Scaled, form: Formulation) -> HistoryGains:
    """K and L of a solved formulation, in the user's own coordinates."""
    N, n, m = program.B.shape
    x, u = np.tile(scaled.units.states, N + 1), np.tile(scaled.units.inputs, N)
    K_X = np.zeros((N * m, (N + 1) * n))
    for k in range(N):
        K_X[k * m : (k + 1) * m, : (k + 1) * n] = form.problem.var_dict[f"K_X{k}"].value
    K_X *= u[:, None] / x

    B = stack(program).B
    means, inputs = scaled.means + program.origin.states, scaled.inputs + program.origin.inputs
    U_mean = inputs.ravel() + u * form.inputs.value.ravel()
    drift = means.ravel() - B @ inputs.ravel()
    K = np.hstack([np.outer(U_mean - K_X @ drift, np.full(n, 1 / n)), K_X])
    return HistoryGains(K=K, L=np.linalg.solve(np.eye(N * m) + K_X @ B, K))
