"""How the variances respond to the weights, in closed form.

H_ij = −∂σ_i²/∂w_j = 2 Σ_k (β_ik·β_jk)(ψ_ik·ψ_jk), where β and ψ are a term's sensitivities to η_k
and to the whitened x_k. An entry of Λ takes a symmetrised pair of terms in place of one.
"""

from functools import cache

import numpy as np

from smpc.linalg import Array, Indices, transpose
from smpc.solvers.riccati.cold.evaluate import Sweep
from smpc.standard.lq import Terms, sensitivities
from smpc.standard.program import Program

# Up to this m·n, one product of the vectors β ⊗ ψ over many steps beats two products a step.
OUTER_SIZE = 48
OUTER_STEPS = 64


@cache
def entries(size: int) -> tuple[Indices, Indices, Array]:
    """A symmetric matrix's entries a ≤ b, and the scales that keep inner products."""
    a, b = np.triu_indices(size)
    return a, b, np.where(a == b, 1, np.sqrt(2))


def pack(X: Array) -> Array:
    a, b, scale = entries(X.shape[-1])
    return (X[..., a, b] + X[..., b, a]) * (scale / 2)


def unpack(x: Array, size: int) -> Array:
    a, b, scale = entries(size)
    X = np.empty((size, size))
    X[a, b] = X[b, a] = x / scale
    return X


def whitened_sensitivities(program: Program, sweep: Sweep, terms: Terms) -> tuple[Array, Array]:
    """β and ψ, each `(N, terms, ·)`."""
    beta, psi = sensitivities(program, sweep.feedback, terms)
    return beta, psi @ sweep.spread.roots[:-1, program.B.shape[2] :]


def curvature(program: Program, sweep: Sweep, terms: Terms, bounded: Terms) -> Array:
    """H for the weights of `terms`, and then the entries of a weight on the `bounded` terms."""
    beta, psi = whitened_sensitivities(program, sweep, terms.then(bounded))
    count, r = len(terms.step), len(bounded.step)
    H = np.zeros((count + r * (r + 1) // 2,) * 2)
    _add_terms(H[:count, :count], terms.step, beta[:, :count], psi[:, :count])
    if r:
        B, P = beta @ transpose(beta[:, count:]), psi @ transpose(psi[:, count:])
        H[:count, count:] = pack(B[:, :count].transpose(1, 2, 0) @ P[:, :count].swapaxes(0, 1))
        H[count:, :count] = H[:count, count:].T
        B, P = B[:, count:], P[:, count:]
        left, right = np.concatenate([B, P]), np.concatenate([P, B]).swapaxes(0, 1)
        first, _, scale = entries(r)
        for a in range(r):
            block = pack(left[:, a].T @ right[a:])
            H[count:, count:][first == a] = block * scale[first == a, None] / 2
    H *= 2
    return H


def _add_terms(H: Array, step: Indices, beta: Array, psi: Array) -> None:
    """A step bears only on the terms from it on."""
    (N, _, m), n = beta.shape, psi.shape[2]
    outer = m * n <= OUTER_SIZE
    for k in range(0, N, OUTER_STEPS if outer else 1):
        j = np.searchsorted(step, k)
        if outer:
            x, y = beta[k : k + OUTER_STEPS, j:], psi[k : k + OUTER_STEPS, j:]
            features = np.einsum("kji,kjl->jkil", x, y).reshape(len(step) - j, len(x) * m * n)
            H[j:, j:] += features @ features.T
        else:
            # With a copy, NumPy does not take its slower route for symmetric products.
            product = beta[k, j:] @ beta[k, j:].T.copy()
            product *= psi[k, j:] @ psi[k, j:].T.copy()
            H[j:, j:] += product
