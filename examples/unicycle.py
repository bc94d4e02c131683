"""A nonlinear plant: a unicycle changes lane, and the controllers plan on its linearisation.

The report goes to studies/unicycle.
"""

import numpy as np

import smpc
from experiments import run_study
from plants import Unicycle, linearize, nominal_states

HORIZON, START, GOAL = 20, [0, 0, 0], [4, 1, 0]

robot = Unicycle(dt=0.2, input_noise=[0.05, 0.1])
kerb = smpc.ChanceConstraint("kerb", [0, 1, 0], 1.04, risk=0.02)

# Begin with a straight drive, and move it towards each plan until the two agree.
inputs = np.tile([1.0, 0.0], (HORIZON, 1))
for _ in range(20):
    states = nominal_states(robot, START, inputs)
    model = linearize(
        robot, states, inputs, state_names=["x", "y", "heading"], input_names=["speed", "turn"]
    )
    problem = smpc.Problem(
        model,
        name="unicycle",
        initial_mean=START,
        initial_cov=[1e-3, 1e-3, 1e-4],
        Q=[0, 1, 0],
        R=1,
        reference=GOAL,
        terminal_mean=GOAL,
        terminal_cov=[1e-3, 2e-3, 2e-3],
        constraints=[kerb],
    )
    change = smpc.solve(problem).feedforward - inputs
    if np.abs(change).max() < 1e-3:
        break
    inputs += change / 2

controllers = ["open-loop", "solve-once"]
print(run_study(problem, plant=robot, controllers=controllers, trials=5000, out="studies/unicycle"))
