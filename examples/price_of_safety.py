"""What safety costs with fixed inputs, with one feedback law, and with a receding horizon.

python examples/price_of_safety.py [TRIALS]
"""

import sys

from experiments import run_sweep

sweep = run_sweep(
    "docking",
    "constraints.approach.joint_risk",
    [0.01, 0.05, 0.14, 0.2, 0.35],
    controllers=["open-loop-safe", "solve-once", "shrinking"],
    trials=int(sys.argv[1]) if sys.argv[1:] else 20_000,
)
print(sweep)
sweep.plot().figure.savefig("price-of-safety.png")
