"""Array helpers that stay accurate when the states have very different units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


def transpose(matrices: Array) -> Array:
    """Transpose one matrix or each of a stack."""
    return np.swapaxes(matrices, -1, -2)


def apply(matrix: Array, vectors: Array) -> Array:
    """`matrix @ v` for one vector or each of a batch.

    BLAS rounds differently for different batch sizes. This does not, so a trial's result is
    the same whichever trials it is simulated with.
    """
    return np.einsum("...ij,...j->...i", matrix, vectors)


def product_without_dust(left: Array, right: Array) -> Array:
    """`left @ right`, with an exact zero wherever its terms cancel to rounding."""
    product = left @ right
    return product * (np.abs(product) > 1e-15 * (np.abs(left) @ np.abs(right)))


def unit_diagonal(matrices: Array) -> tuple[Array, Array]:
    """Split symmetric matrices as `diag(s) C diag(s)`, with |C_ii| one or zero. Returns C, s."""
    scale = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    scale = np.where(scale > 0, scale, 1.0)
    return matrices / (scale[..., :, None] * scale[..., None, :]), scale


def root(covariances: Array) -> Array:
    """A square F with F Fᵀ = Σ, for one semidefinite matrix or each of a stack.

    F is a row-scaled symmetric root, so it does not depend on which eigenvectors LAPACK picks,
    and a seed means the same noise on every machine.
    """
    correlation, scale = unit_diagonal(covariances)
    values, vectors = np.linalg.eigh(correlation)
    values = np.where(values > 1e-14, values, 0.0)
    return scale[..., :, None] * (vectors * np.sqrt(values)[..., None, :]) @ transpose(vectors)


def triangular_root(covariances: Array) -> Array:
    """A lower-triangular root with a non-negative diagonal. Unlike Cholesky's, it always exists."""
    lower = transpose(np.asarray(np.linalg.qr(transpose(root(covariances)), mode="r")))
    signs = np.where(np.diagonal(lower, axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    return np.ascontiguousarray(lower * signs[..., None, :])


def runs(*stacks: Array) -> tuple[Indices, Indices]:
    """The steps at which any of `stacks` changes, and for each step the last of those.

    Most stacks over the horizon repeat one matrix, which need be factored only once.
    """
    fresh = np.arange(len(stacks[0])) == 0
    for stack in stacks:
        fresh[1:] |= (stack[1:] != stack[:-1]).any(axis=(1, 2))
    return np.flatnonzero(fresh), np.cumsum(fresh) - 1


def square(roots: Array) -> Array:
    """F Fᵀ, for one matrix or each of a stack."""
    return roots @ transpose(roots)


def pseudo_inverse(matrix: Array) -> Array:
    """A generalised inverse of semidefinite matrices, whose rank does not depend on units."""
    correlation, scale = unit_diagonal(matrix)
    return np.linalg.pinv(correlation, rcond=1e-12, hermitian=True) / (
        scale[..., :, None] * scale[..., None, :]
    )


def whitening(bound: Array, sizes: Array, floor: float) -> Array:
    """T with T Σ Tᵀ = I. Where Σ is singular, it counts as `floor` times the squared `sizes`."""
    correlation, scale = unit_diagonal(bound)
    values, vectors = np.linalg.eigh(correlation)
    scale = np.where(np.diag(bound) == 0, sizes, scale)
    return np.ascontiguousarray((vectors / np.sqrt(values.clip(floor))).T / scale)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A contiguous copy that refuses writes, so that a validated value stays valid."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy
