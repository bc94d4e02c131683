"""A nonlinear model: a unicycle changes lane, close to the kerb.

`solve-once` follows one linearisation, and `shrinking-reset` linearises again along each trial's
own plan. The report goes to studies/unicycle.
"""

import smpc
from experiments import run_study
from plants import Unicycle

GOAL = [4, 1, 0]

model = smpc.NonlinearModel(
    Unicycle(dt=0.2, input_noise=[0.05, 0.1]).step,
    n_states=3,
    n_inputs=2,
    n_noises=2,
    horizon=20,
    guess={"speed": 1},
    state_names=["x", "y", "heading"],
    input_names=["speed", "turn"],
)
problem = smpc.Problem(
    model,
    name="unicycle",
    initial_mean=[0, 0, 0],
    initial_cov=[1e-3, 1e-3, 1e-4],
    Q=[0, 1, 0],
    R=1,
    reference=GOAL,
    terminal_mean=GOAL,
    terminal_cov=[1e-3, 2e-3, 2e-3],
    constraints=[smpc.ChanceConstraint.box("kerb", upper={"y": 1.04}, risk=0.02)],
)

controllers = ["open-loop", "solve-once", "shrinking-reset"]
print(run_study(problem, controllers=controllers, trials=1000, out="studies/unicycle"))
