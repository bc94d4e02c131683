"""`solve`: fix something, solve a convex problem, look, and fix it better.

Read `loop.py`, then `rounds.py` and any of the steps.
"""
