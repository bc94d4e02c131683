"""Heavy-tailed gusts break a Gaussian tightening, and not the distribution-free ones.

A drone hovers as near to a ceiling as a risk of 0.002 a step allows. The gusts have the variance
that the model says, but follow Student's t law with three degrees of freedom.

    python examples/heavy_tails.py
"""

import smpc
from experiments import run_study
from plants import PerturbedPlant

model = smpc.Model(
    A=[[1, 0.2], [0, 1]],
    B=[0.02, 0.2],
    D=[0.02, 0.02],
    horizon=15,
    state_names=["height", "climb rate"],
)
gusty = PerturbedPlant(model, noise="student-t", dof=3)

print(f"{'tightening':12}{'controller':12}{'worst rate':12}{'verdict':12}{'cost':8}guaranteed")
for tightening in ["gaussian", "unimodal", "cantelli"]:
    ceiling = smpc.ChanceConstraint("ceiling", [1, 0], 2, risk=0.002, tightening=tightening)
    problem = smpc.Problem(
        model, initial_mean=[1, 0], Q=[10, 0], R=0.01, reference=[2, 0], constraints=[ceiling]
    )
    study = run_study(problem, plant=gusty, controllers=["solve-once", "shrinking"], trials=10_000)
    for name, result in study.results.items():
        worst, cost = result.constraints.rate.max(), result.cost.mean
        guaranteed = "no" if result.caveats else "yes"
        print(f"{tightening:12}{name:12}{worst:<12.4f}{result.verdict:12}{cost:<8.1f}{guaranteed}")
