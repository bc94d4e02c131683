"""A python-control model: move a gantry crane's load by 2 m, with little swing on the way.

Needs the `control` extra. The report goes to studies/crane.
"""

import control
import numpy as np

import smpc
from experiments import run_study

GRAVITY, ROPE = 9.81, 2.0

crane = control.ss(
    [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, -GRAVITY / ROPE, -0.05]],
    [[0], [1], [0], [-1 / ROPE]],
    np.eye(4),
    0,
    states=["position", "speed", "angle", "rate"],
    inputs=["acceleration"],
)
# The system is continuous, so W is the spectral density of the gusts on the load.
model = smpc.Model.from_system(crane, dt=0.25, horizon=20, W=[0, 1e-5, 0, 1e-4])

swing = np.array([np.inf, np.inf, 0.05, np.inf])
problem = smpc.Problem(
    model,
    name="crane",
    initial_mean=[0, 0, 0, 0],
    initial_cov=1e-5,
    R=1,
    terminal_mean=[2, 0, 0, 0],
    terminal_cov=[1e-3, 1e-3, 1e-4, 5e-4],
    constraints=[smpc.ChanceConstraint.box("swing", -swing, swing, risk=0.01)],
)

print(run_study(problem, controllers=["open-loop", "solve-once"], trials=5000, out="studies/crane"))
