"""Re-solve batches from nearby multipliers, by Newton's method. Only this package imports Numba.

Kernels read like code for one trial, and run for a block of them at once: see `lanes.py`. Read
`batch.py`, then `evaluate.py`, `certificate.py` and `newton.py`.
"""
