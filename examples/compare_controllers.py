"""Every built-in controller on the converter and on the vehicle.

python examples/compare_controllers.py [TRIALS]
"""

import sys

from experiments import load_scenario, run_study

CONTROLLERS = "open-loop,open-loop-safe,solve-once,shrinking,shrinking-recover,shrinking-reset,tube"
trials = int(sys.argv[1]) if sys.argv[1:] else 5000

# The vehicle's risks are raised so that a few thousand trials can check them.
vehicle = load_scenario("vehicle").with_value("constraints.*.risk", 0.01)
for name, scenario in [("converter", "converter"), ("vehicle", vehicle)]:
    study = run_study(scenario, controllers=CONTROLLERS, trials=trials, out=f"studies/all-{name}")
    print(study, end="\n\n")
