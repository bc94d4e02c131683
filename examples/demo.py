"""Where re-solving pays: open loop, fixed feedback and a receding horizon, on two plants.

The first plant is the model. The second drifts sideways, which no controller is told.

python examples/demo.py [TRIALS]
"""

import sys

from experiments import load_scenario, run_study

CONTROLLERS = ["open-loop", "solve-once", "shrinking", "shrinking-recover"]

if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 10_000
    vehicle = load_scenario("vehicle")
    plants = {"model": vehicle, "drift": vehicle.with_value("true_plant.c", [0, 0, 0, 0.02])}
    studies = {
        name: run_study(scenario, controllers=CONTROLLERS, trials=trials, out=f"studies/{name}")
        for name, scenario in plants.items()
    }
    bound = vehicle.problem.halfspaces.boole_bound()
    print(f"vehicle: the share of {trials:,} runs that leave the cone. The bound is {bound:g}.")
    print(f"  {'controller':<19}{'on the model':<14}with a drift")
    for name in CONTROLLERS:
        model, drift = (study[name].joint.rate for study in studies.values())
        print(f"  {name:<19}{model:<14.2g}{drift:.2g}")
    print("The reports are studies/model/report.html and studies/drift/report.html.")
