"""The sparse conic form: the variables are the means, and the responses to x_0 and each w_k."""

from typing import Any

import cvxpy as cp
import numpy as np

from smpc.solvers.convex import Formulation, noise_sources, softened
from smpc.solvers.scaling import Scaled


def formulate(scaled: Scaled) -> Formulation:
    program = scaled.program
    N, n, m = program.B.shape
    means, inputs = cp.Variable((N + 1, n)), cp.Variable((N, m))
    sources = [noise_sources(root) for root in program.noise]
    constraints = [means[0] == 0]
    if len(program.target):
        constraints.append(means[N, program.pinned] == 0)

    X: list[Any] = [cp.Constant(sources[0])]
    U = []
    for k in range(N):
        A, B = program.A[k], program.B[k]
        U.append(cp.Variable((m, X[k].shape[1])))
        carried = cp.Variable(X[k].shape)
        constraints += [
            means[k + 1] == A @ means[k] + B @ inputs[k],
            carried == A @ X[k] + B @ U[k],
        ]
        X.append(cp.hstack([carried, sources[k + 1]]))

    limits, cost = softened(scaled)
    for k in range(N + 1):
        mean, response, part = means[k], X[k], slice(m, None)
        if k < N:
            mean, response, part = (
                cp.hstack([inputs[k], mean]),
                cp.vstack([U[k], response]),
                slice(None),
            )
        cost += 2 * scaled.slope[k, part] @ mean
        for root, value in (
            (program.mean_root[k, part], mean),
            (program.spread_root[k, part], response),
        ):
            if root.any():
                cost += cp.sum_squares(root.T[root.any(axis=0)] @ value)

    rows = program.rows
    for k in np.unique(rows.step):
        at = rows.step == k
        mean, response = rows.a[at, :n] @ means[k], rows.a[at, :n] @ X[k]
        if k < N:
            mean, response = mean + rows.a[at, n:] @ inputs[k], response + rows.a[at, n:] @ U[k]
        if rows.floor[at].any():
            response = cp.hstack([response, np.sqrt(rows.floor[at, None])])
        constraints.append(
            cp.SOC(limits[at] - mean, cp.multiply(scaled.z[at, None], response), axis=1)
        )

    if len(program.whitening):
        widths = [source.shape[1] for source in sources]
        constraints += _terminal_bound(program.whitening @ X[N], widths, scaled.bound)
    return Formulation(cp.Problem(cp.Minimize(cost), constraints), means, inputs, X[:N], U)


def _terminal_bound(response: Any, widths: list[int], bound: np.ndarray) -> list[Any]:
    """Σ_i X_i X_iᵀ ⪯ bound as one small block per noise source, far cheaper than one large LMI."""
    shares = [cp.Variable(bound.shape, symmetric=True) for _ in widths]
    constraints = [cp.sum(shares) << (bound + bound.T) / 2]
    for share, width, stop in zip(shares, widths, np.cumsum(widths), strict=True):
        block = response[:, stop - width : stop]
        constraints.append(cp.bmat([[share, block], [block.T, np.eye(width)]]) >> 0)
    return constraints
