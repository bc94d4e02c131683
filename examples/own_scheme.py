"""A re-solving scheme of your own, on the fast solver: plan afresh at every third step."""

from experiments import run_study
from smpc import Replanner


class EveryThirdStep(Replanner):
    """Between its re-solves, each trial follows the feedback of its latest plan."""

    def step(self, k, measurements):
        self.observe(k, measurements)
        if k % 3 == 0:
            self.adopt(self.solve())
        return self.inputs()


if __name__ == "__main__":
    controllers = ["solve-once", EveryThirdStep, "shrinking-reset"]
    print(run_study("vehicle", controllers=controllers, trials=1000, jobs=2))
