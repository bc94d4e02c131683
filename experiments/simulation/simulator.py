"""All that a worker needs to simulate any trial of a study."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from experiments.findings import Replay
from experiments.simulation import disturbances, importance
from experiments.simulation.chunk import Chunk, Record
from experiments.simulation.loop import Trajectories, checked_step, simulate, solve_counts
from experiments.simulation.meter import Meter
from experiments.simulation.noise import Noise, draw_for, parameters_of
from smpc import Controller, Plant, Problem
from smpc.feedback.base import Feedback
from smpc.feedback.counts import COUNTS
from smpc.linalg import Array
from smpc.lowering.lowered import Lowered
from smpc.models.nonlinear import unknowns_of

MEASURED_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Simulator:
    """A plant, its controllers and the noise. Like the controllers, it serves one thread.

    Attributes
    ----------
    shifts : (J, all of a trial's noise)
        Importance sampling's mixture. Plain sampling has no rows.
    trajectories : int or None
        Trials before this one keep their whole trajectories. None keeps all.
    """

    lowered: Lowered
    plant: Plant
    controllers: dict[str, Controller]
    seed: int
    shifts: Array
    trajectories: int | None = 0
    meter: Meter | None = None
    forecasts: Mapping[int, Any] | None = None

    @property
    def problem(self) -> Problem:
        return self.lowered.problem

    def warm_up(self) -> None:
        """Compile the re-solving controllers' kernels or load them, so that no trial pays."""
        model, x = self.problem.model, np.array([self.problem.initial_mean])
        for name, controller in self.controllers.items():
            if solve_counts(controller):
                shape, y = (1, model.n_inputs), model.sense(0, x)
                checked_step(f"controller `{name}`", controller.step, 0, shape, y)

    def run(self, trials: range, signal: Callable[[float], None] | None = None) -> Chunk:
        """Simulate `trials` with every controller. `signal` is told the share of steps done."""
        steps, total = itertools.count(1), self.problem.horizon * len(self.controllers)
        stepped = (lambda: signal(next(steps) / total)) if signal else None
        noise, weights = self._noise(trials)
        kept = slice(
            None if self.trajectories is None else max(0, self.trajectories - trials.start)
        )
        records = [self._record(name, noise, kept, stepped) for name in self.controllers]
        draws = list(parameters_of(self.plant, noise.parameters).values())
        return Chunk(weights, records, np.column_stack(draws) if draws else np.empty((0, 0)))

    def replay(self, name: str, trial: int) -> Replay:
        """Simulate one trial, and note the controller's forecast at each step."""
        controller, forecasts = self.controllers[name], []

        def note() -> None:
            if forecast := getattr(controller, "forecast", None):
                means, covariances = forecast(0)
                forecasts.append((np.array(means), np.array(covariances)))

        noise, _ = self._noise(range(trial, trial + 1))
        run = self._simulate(name, noise, note)
        return Replay(run.states[0], run.inputs[0], forecasts)

    def _simulate(self, name: str, noise: Noise, after: Callable[[], None] | None) -> Trajectories:
        parts = self.problem, self.plant, self.controllers[name], noise
        return simulate(*parts, name=name, forecasts=self.forecasts, after_control=after)

    def _noise(self, trials: range) -> tuple[Noise, Array]:
        noise, uniform = draw_for(self.plant, self.seed, trials, self.problem.model)
        if len(self.shifts):
            return importance.shift(noise, uniform, self.shifts)
        return noise, np.ones(len(trials))

    def _record(
        self, name: str, noise: Noise, kept: slice, stepped: Callable[[], None] | None
    ) -> Record:
        start, problem, controller = perf_counter(), self.problem, self.controllers[name]
        states, inputs, diverged_at = self._simulate(name, noise, stepped)
        solves = np.zeros((len(states), len(COUNTS)), np.int64)
        if counts := solve_counts(controller):
            solves[:] = np.column_stack([counts[cause] for cause in COUNTS])
        extras: dict[str, Any] = {}
        if problem.halfspaces.hard.any() and isinstance(controller, Feedback):
            extras["limited"] = controller.limited.copy()
        sample = Noise(*(part[kept] for part in noise)), states[kept], inputs[kept]
        if unknowns_of(problem.model):
            extras["estimates"] = disturbances.estimates(self.lowered, *sample)
        if problem.model.disturbance and len(problem.model.disturbance.unknown):
            extras["disturbances"] = disturbances.truth(problem, self.plant, *sample)
        rows, violated, metrics = problem.halfspaces, [], []
        # A long run has too many rows to measure all its trials at once.
        parts = 1 + len(states) * len(rows) // MEASURED_AT_ONCE
        for paths in zip(
            *(np.array_split(p, min(parts, len(p))) for p in (states, inputs)), strict=True
        ):
            violated.append(np.packbits(rows.passed(values := rows.values(*paths)), axis=1))
            metrics += (
                [self.meter(paths[0], paths[1], values)] if self.meter and self.meter.names else []
            )
        extras |= {"metrics": np.concatenate(metrics)} if metrics else {}
        return Record(
            cost=problem.cost(states, inputs),
            terminal_state=states[:, -1].copy(),
            violated=np.concatenate(violated),
            diverged_at=diverged_at,
            solves=solves,
            states=states[kept].copy(),
            inputs=inputs[kept].copy(),
            seconds=np.full(len(states), (perf_counter() - start) / len(states)),
            **extras,
        )
