"""What a plant and a controller must do. Any object with the one method qualifies."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from smpc.linalg import Array


@runtime_checkable
class Plant(Protocol):
    """The system that is really simulated."""

    def step(self, k: int, states: Array, inputs: Array, noise: Array) -> Array:
        """Advance `states (trials, n)` from step `k` under `inputs (trials, m)`.

        `noise (trials, d)` is standard normal, and is the plant's only source of randomness.
        """


@runtime_checkable
class Controller(Protocol):
    """A feedback law. It may keep memory between steps."""

    def step(self, k: int, measurements: Array) -> Array:
        """The inputs `(trials, m)` at step `k`. Step 0 begins a new batch of trials.

        `measurements` holds the states `(trials, n)`, or the outputs `(trials, q)` when the
        model has a sensor.
        """
