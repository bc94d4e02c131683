"""A small convex program straight in Clarabel, without CVXPY's seconds of importing."""

from collections.abc import Sequence
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from smpc.linalg import Array
from smpc.standard.program import Status


def minimise(
    P: Any,
    q: Array,
    A: Any,
    b: Array,
    equalities: int = 0,
    balls: Sequence[int] = (),
    regularisation: float = 1e-8,
) -> tuple[Status, Array, Array]:
    """Minimise xᵀPx/2 + qᵀx. Returns how that ended, x and the multipliers.

    Of b − A x, the first `equalities` entries are zero. The last form second-order cones of the
    sizes `balls`, and those between are not negative.
    """
    cones = [
        clarabel.ZeroConeT(equalities),
        clarabel.NonnegativeConeT(len(b) - equalities - sum(balls)),
        *map(clarabel.SecondOrderConeT, balls),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    settings.static_regularization_constant = regularisation
    upper, A = sparse.triu(sparse.csc_matrix(P), format="csc"), sparse.csc_matrix(A)
    result = clarabel.DefaultSolver(upper, q, A, b, cones, settings).solve()
    outcome = str(result.status)
    status = Status.SOLVED if "Solved" in outcome else Status.FAILED
    if "PrimalInfeasible" in outcome:
        status = Status.INFEASIBLE
    return status, np.array(result.x), np.array(result.z)
