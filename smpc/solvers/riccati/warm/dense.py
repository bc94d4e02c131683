"""The interior-point method's linear system, as a matrix over the working rows and Λ's entries.

For the changes d of λ and Λ, with their `yields` Y and the offsets g and h, it is

    Y d + M (d + h) + ρ = b,    ρ = K (d + g + κ ρ)

where κ is each row's `coupling`, and ρ is by how much its σ makes room.
"""

from smpc.solvers.riccati.warm.arrays import as_matrix
from smpc.solvers.riccati.warm.block import Block
from smpc.solvers.riccati.warm.curvature import curvature, influences
from smpc.solvers.riccati.warm.jit import kernel
from smpc.solvers.riccati.warm.pivoting import AT_ZERO, FREE, eliminate
from smpc.solvers.riccati.warm.small import SET, copy, factor_in_place, product, substitute


@kernel
def factor_dense(work: Block, rows: int, size: int) -> None:
    curvature(work, rows, size)
    influences(work, rows)
    for i in range(rows):
        work.state[size + i], work.swept[i] = FREE, AT_ZERO
    eliminate(work, rows, size)
    M, J = as_matrix(work.M, rows, rows), as_matrix(work.J, size, size)
    copy(J, as_matrix(work.K, size, size))
    for i in range(size):
        for j in range(rows if i < rows else 0):
            J[i, j] += M[i, j]
        J[i, i] += work.yields[i]
    factor_in_place(J, work.condition)


@kernel
def solve_dense(work: Block, rows: int, size: int) -> None:
    """Overwrite b in `change` with d, and put ρ in `condition`. g is in `goal`, and h in `x`."""
    K, M = as_matrix(work.K, size, size), as_matrix(work.M, rows, rows)
    d, offset, response = (
        work.change,
        as_matrix(work.goal, 1, size),
        as_matrix(work.condition, 1, size),
    )
    product(response, as_matrix(work.x, 1, rows), M, SET)
    for i in range(rows):
        d[i] -= response[0, i]
    product(response, offset, K, SET)
    for i in range(size):
        d[i] -= response[0, i]
    substitute(as_matrix(work.J, size, size), d)
    for i in range(size):
        offset[0, i] += d[i]
    product(response, offset, K, SET)
