"""The noisy linear time-varying plant."""

from __future__ import annotations

from smpc import InputError, Model
from smpc.linalg import Array, apply


class LinearPlant:
    """Simulates x⁺ = A_k x + B_k u + c_k + D_k w.

    `step` takes the input that acts, and adds the forecast of a disturbance. The model's delay
    and the disturbance's unknown part have memory, so a study's loop applies those.

    For perturbed matrices, give it another model than the controller's, such as
    `LinearPlant(model.replace(B=0.9 * model.B))`.
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise InputError("model", f"must be a Model, got {type(model).__name__}")
        self.model = model
        self.n_noises = model.n_noises

    def step(self, k: int, states: Array, inputs: Array, noise: Array) -> Array:
        return self.model.drift(k, states, inputs) + apply(self.model.D[k], noise)
