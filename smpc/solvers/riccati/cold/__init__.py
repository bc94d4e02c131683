"""Solve one instance from nothing, by an interior-point method in NumPy and LAPACK.

Read `solver.py`, then `evaluate.py` and `certificate.py`.
"""
