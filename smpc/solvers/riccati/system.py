"""What the warm and the cold method share of their Newton systems."""

from smpc.linalg import Array
from smpc.solvers.riccati.curvature import entry_scale, matrix_of
from smpc.solvers.riccati.workspace import Curvature, System
from smpc.standard.jit import kernel
from smpc.standard.small import fill, long_dot


@kernel
def assemble(influence: Array, work: Curvature, system: System, rows: int, pairs: int) -> None:
    """J = diag(left) H diag(right), plus M = Z Zᵀ/2 where λ meets λ.

    The caller sets `right` to ∂w/∂t and ∂w/∂λ, and `left` to what scales those two equations.
    """
    H, J, left, right = matrix_of(work, rows + pairs), system.J, system.left, system.right
    size = 2 * rows + pairs
    fill(left[2 * rows : size], 1.0)
    fill(right[2 * rows : size], 1.0)
    for i in range(size):
        source, rest, right_rest = H[i if i < rows else i - rows], J[i, rows:], right[rows:]
        for j in range(rows):
            J[i, j] = left[i] * source[j] * right[j]
        for j in range(rows + pairs):
            rest[j] = left[i] * source[j] * right_rest[j]
    for i in range(rows):
        for j in range(i + 1):
            M = long_dot(influence[work.rows[i]], influence[work.rows[j]], influence.shape[1]) / 2
            J[rows + i, rows + j] += M
            J[rows + j, rows + i] += M if j < i else 0.0


@kernel
def pack(out: Array, X: Array, work: Curvature, pairs: int) -> None:
    """The symmetric X as a vector of entries."""
    for i in range(pairs):
        a, b = work.pairs[i, 0], work.pairs[i, 1]
        out[i] = entry_scale(a, b) * X[a, b]


@kernel
def unpack(out: Array, x: Array, work: Curvature, pairs: int) -> None:
    """The inverse of `pack`. Entries that it leaves out are zero."""
    fill(out, 0.0)
    for i in range(pairs):
        a, b = work.pairs[i, 0], work.pairs[i, 1]
        out[a, b] = out[b, a] = x[i] / entry_scale(a, b)
