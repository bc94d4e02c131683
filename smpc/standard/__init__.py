"""The standard form that every problem is lowered to, and the moments of a policy on it.

The solvers and the bundled controllers share it. Nothing here is public.
"""
