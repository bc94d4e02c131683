"""What users state, checked and frozen, and the table of half-spaces that lists its risks.

Read `statement.py`, then `constraints.py` and `halfspaces.py`.
"""
