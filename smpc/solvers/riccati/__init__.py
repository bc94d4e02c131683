"""The Riccati solver, which searches the multipliers rather than the policy.

`cold` solves one instance from nothing, in NumPy. `warm` re-solves batches from nearby
multipliers, compiled. docs/solver.md derives what they compute, in the same symbols:

    λ_j   the multiplier of half-space j, its "pull" on the mean
    t_j   the standard deviation that the mean makes room for; σ_j at the optimum
    w_j   z_j λ_j / (2 t_j), the weight that the half-space adds to the LQR cost
    Λ     the multiplier of the whitened terminal bound, whose slack is G
"""
