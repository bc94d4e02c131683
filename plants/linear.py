"""The noisy linear time-varying plant."""

from smpc import Model
from smpc.linalg import Array, apply


class LinearPlant:
    """Simulates x⁺ = A_k x + B_k u + c_k + D_k w."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def step(self, k: int, states: Array, inputs: Array, noise: Array) -> Array:
        model = self.model
        drift = apply(model.A[k], states) + apply(model.B[k], inputs) + model.c[k]
        return drift + apply(model.D[k], noise)
