"""Re-solve batches in compiled code. Only this package imports Numba.

Kernels read like code for one trial, and run for a block of them at once: see `lanes.py`. Read
`batch.py`, then `evaluate.py` and `certificate.py`. Newton's method is in `newton.py`, and the
interior-point method for its failures in `interior.py`.
"""
