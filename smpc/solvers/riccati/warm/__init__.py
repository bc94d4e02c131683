"""Re-solve batches in compiled code. Only this package imports Numba.

Kernels read like code for one trial, and run for a block of them at once: see `lanes.py`. Read
`batch.py`, then `evaluate.py` and `certificate.py`. Newton's method is in `newton.py`, and the
interior-point method for its failures in `interior.py`.
"""

from smpc.solvers.riccati.warm.fit import fitting_numba

with fitting_numba():
    from smpc.solvers.riccati.warm import memory  # noqa: F401  (with all that extends Numba)
