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

    Examples
    --------
    >>> import numpy as np
    >>> from plants import LinearPlant
    >>> from smpc import Model
    >>> model = Model(A=[[1, 1], [0, 1]], B=[0.5, 1], D=0.01, horizon=10)
    >>> LinearPlant(model).step(0, np.array([[0.0, 1.0]]), np.array([[2.0]]), np.zeros((1, 2)))
    array([[2., 3.]])
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise InputError("model", f"must be a Model, got {type(model).__name__}")
        self.model = model
        self.n_noises = model.n_noises

    def step(self, k: int, states: Array, inputs: Array, noise: Array) -> Array:
        return self.model.drift(k, states, inputs) + apply(self.model.D[k], noise)
