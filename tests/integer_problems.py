"""Seeded problems from small integers, with three to five features at once.

Dense random matrices never have an exact zero, rows that cancel, equal limits or a weight of zero.
These have little else.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from smpc import ChanceConstraint, Model, Obstacle, Problem, SmpcError, solve

RISKS = (0.02, 0.05, 0.1, 0.2)


class Case(NamedTuple):
    problem: Problem
    window: int | None
    features: tuple[str, ...]


@functools.cache
def integer_case(seed):
    """The first of the seed's drafts that is accepted and has a plan."""
    rng = np.random.default_rng(seed)
    features = tuple(rng.choice(FEATURES, rng.integers(3, 6), replace=False).tolist())
    for attempt in itertools.count(1):
        if attempt % 40 == 0:  # These do not go together.
            features = tuple(rng.choice(FEATURES, len(features), replace=False).tolist())
        try:
            draft = Draft(rng, features)
            solve(problem := draft.problem(), solver="riccati")
        except SmpcError:
            continue
        if len(problem.halfspaces):
            return Case(problem, draft.window, features)


class Draft:
    """The arguments of a problem. Each method that begins with `add_` is a feature."""

    def __init__(self, rng, features):
        self.rng, self.window, self.constraints, self.obstacles = rng, None, [], []
        self.n, self.m = int(rng.integers(1 + ("obstacle" in features), 4)), self.pick(1, 1, 2)
        self.N, n, m = int(rng.integers(4, 9)), self.n, self.m
        A = np.diag(self.some((1, 1, 1, 0.5, 0, -1), n)) + np.triu(self.some((0, 0, 1), n, n), 1)
        self.model = {
            "A": A,
            "B": self.rows(m, n).T / self.pick(1, 2),
            "D": np.diag(self.some((0, 1, 1, 2), n)) / 10,
            "c": self.some((0, 0, 0, 1, -1), n) / 2,
            "horizon": self.N,
        }
        self.model["D"][-1, -1] = self.pick(1, 2, 3) / 10
        self.arguments = {
            "initial_mean": self.some((0, 0, 1, -1), n),
            "initial_cov": self.some((0, 0, 1), n) / 100,
            "Q": self.some((0, 1, 1, 4), n),
            "QN": self.some((0, 0, 1), n),
            "R": self.some((1, 1, 10), m) / 10,
            "reference": self.some((0, 3, -3, 5), n),
        }
        if rng.random() < 0.6:
            self.limit("state")
        for feature in sorted(features, key=FEATURES.index):
            getattr(self, f"add_{feature}")()

    def problem(self):
        parts = {"constraints": self.constraints, "obstacles": self.obstacles}
        return Problem(Model(**self.model), **self.arguments, **parts, route_solves=50)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def some(self, options, *shape):
        return self.rng.choice(np.array(options, float), shape)

    def rows(self, count, size):
        rows = self.some((0, 0, 1, 1, -1, 2), count, size)
        rows[~rows.any(axis=1), self.rng.integers(size)] = 1
        return rows

    def size(self, on):
        if on == "output" and "outputs" not in self.model:
            C, D = self.some((0, 1, -1), 2, self.n), self.some((0, 1, 2), 2, self.m)
            self.model["outputs"] = {"C": C, "D": D if self.rng.random() < 0.8 else None}
        return {"state": self.n, "output": 2}.get(on, self.m)

    def constrain(self, on, **options):
        options = options if "joint_risk" in options else {"risk": self.pick(*RISKS), **options}
        if "steps" not in options and self.rng.random() < 0.3:
            options["steps"] = sorted(self.rng.choice(self.N, 2, replace=False).tolist())
        self.constraints.append(ChanceConstraint(f"c{len(self.constraints)}", on=on, **options))

    def limit(self, on, **options):
        a = self.rows(self.pick(1, 2), self.size(on))
        a = np.vstack([a, -a[:1]]) if self.rng.random() < 0.5 else a
        self.constrain(on, a=a, b=self.some((0, 1, 1, 2), len(a)), **options)

    def ball(self, on, **options):
        of = self.rng.permutation(self.size(on))[:2].tolist()
        center = self.some((0, 0, 1), len(of)) / 2
        self.constrain(on, radius=self.pick(1, 2), of=of, center=center, **options)

    def add_delay(self):
        self.model["delay"] = self.pick(1, 1, 2)
        self.arguments["initial_input"] = self.some((0, 0, 1), self.m) / 2

    def add_sensor(self):
        C = self.rows(self.pick(1, self.n), self.n)
        self.model |= {"C": C, "V": self.some((0, 1, 1), len(C)) / 100}

    def add_disturbance(self):
        cov, W = self.pick((0.01, 0), (0, 0.01), (0.01, 0.01))
        parts = {"E": self.rows(1, self.n).T, "decay": self.pick(0, 0.5, 1), "cov": cov, "W": W}
        self.model["disturbance"] = parts | {"mean": self.some((0, 0.5), self.N, 1)}

    def add_varying(self):
        self.model["B"] = self.model["B"] * self.some((0, 1, 1, 1, 2), self.N, 1, 1)

    def add_input_limit(self):
        self.limit("input")

    def add_rate(self):
        self.limit("input_rate")
        self.arguments |= self.pick({}, {"R_rate": 1}, {"R_rate": 1, "R": 0})

    def add_output(self):
        self.limit("output")
        self.arguments |= self.pick({}, {"Q_output": [1, 0], "output_reference": [3, 0]})

    def add_cancelling(self):
        """The first row's feedthrough cancels, and the others' does not."""
        through = self.rows(1, self.m)[0]
        self.model["outputs"] = {
            "C": self.rows(2, self.n) * [[1], [0]],
            "D": [2 * through, through],
        }
        self.constrain("output", a=[[1, -2], [0, 1], [0, -1]], b=self.some((1, 2), 3))

    def add_ball(self):
        self.ball(self.pick("state", "input", "input_rate"))

    def add_output_ball(self):
        """One of the two outputs has feedthrough."""
        D = np.vstack([4 * self.rows(1, self.m), np.zeros(self.m)])
        self.model["outputs"] = {
            "C": self.rows(2, self.n) * [[self.pick(0, 0, 1)], [0.125]],
            "D": D,
        }
        self.arguments["Q"] = 4
        self.constrain("output", radius=1, center=[0, 0], steps=None)

    def add_hard(self):
        for on in self.pick(["input"], ["input_rate"], ["input", "input_rate"]):
            self.pick(self.limit, self.limit, self.ball)(on, hard=True, risk=self.pick(0.002, 0.02))

    def add_soft(self):
        self.limit(self.pick("state", "input", "output"), penalty=self.pick(0, 0, 1, 100))

    def add_free_limit(self):
        """A soft limit that costs nothing, and that the first plan keeps as it has no feedback."""
        self.arguments |= {"Q": 4, "R": 0.1, "spread": {"Q": 0, "QN": 0}}
        self.arguments["reference"] = self.arguments["initial_mean"]
        self.model["c"] = (np.eye(self.n) - self.model["A"]) @ self.arguments["initial_mean"]
        self.constrain("input", lower=-0.1, upper=0.1, penalty=0)

    def add_equal_limits(self):
        level, steps = self.some((0, 0, 0.5), self.m), [int(self.rng.integers(self.N))]
        options = {"steps": steps, "hard": self.pick(False, True), "risk": 0.02}
        self.constrain(self.pick("input", "input_rate"), lower=level, upper=level, **options)

    def add_total(self):
        self.limit(self.pick("state", "input", "input_rate", "output"), total=True)

    def add_terminal_mean(self):
        self.arguments["terminal_mean"] = {
            f"x{i}": self.pick(0, 1) for i in range(self.pick(0, self.n - 1), self.n)
        }

    def add_terminal_cov(self):
        self.arguments |= {"terminal_cov": self.pick(0.1, 0.2), "terminal_cov_of": [self.n - 1]}

    def add_obstacle(self):
        start = self.arguments["initial_mean"][:2]
        center = start + np.sign(self.arguments["reference"][:2] - start) * [2, 1.75]
        shape = self.pick(
            {"lower": center - 1, "upper": center + 1}, {"center": center, "radius": 1}
        )
        options = {"risk": self.pick(*RISKS), "between_steps": self.pick(False, True)}
        self.obstacles.append(Obstacle("crate", of=[0, 1], **shape, **options))

    def add_price(self):
        self.arguments["input_price"] = self.some((0, 1, -1), self.N, self.m)

    def add_spread(self):
        self.arguments["spread"] = self.pick({"Q": 0, "QN": 0}, {"Q": 10}, {"R": 10})

    def add_cantelli(self):
        self.limit(self.pick("state", "input"), tightening="cantelli", risk=0.2)

    def add_allocation(self):
        self.limit("state", joint_risk=0.2, allocation=self.pick("even", "iterative"))

    def add_window(self):
        if not any(entry.total for entry in self.constraints):
            self.window = int(self.rng.integers(self.model.get("delay", 0) + 1, self.N))


FEATURES = [name.removeprefix("add_") for name in vars(Draft) if name.startswith("add_")]
