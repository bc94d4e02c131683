"""From a problem to the standard form, and from a policy on that back to a plan.

Read `lowered.py`, then `hidden.py`, `faces.py` and `to_program.py`.
"""
