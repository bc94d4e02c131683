"""A linear model with parameters. Their product with the state or the input is not linear."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import expm

from smpc.linalg import Array, apply
from smpc.models.linear import Model
from smpc.models.nonlinear import OPTIONS, NonlinearModel


class UncertainModel(NonlinearModel):
    """What a `Problem` or a plant makes of the model `linear`. It is planned as any other."""

    linear: Model

    def __init__(self, linear: Model) -> None:
        sizes: dict[str, Any] = {"n_states": linear.n_states, "n_inputs": linear.n_inputs}
        sizes |= {"n_noises": linear.n_noises, "horizon": linear.horizon}
        shared = {key: getattr(linear, key) for key in (*OPTIONS, "parameters")}
        super().__init__(Sloped(linear), batched=True, **sizes, **shared)
        vars(self).update(linear=linear)

    def replace(self, **changes: Any) -> Any:
        """A copy with some of `Model`'s arguments changed."""
        return as_planned(self.linear.replace(**changes))

    def __repr__(self) -> str:
        return repr(self.linear)


def as_planned(model: Model) -> Model:
    return (
        UncertainModel(model)
        if model.parameters and not isinstance(model, NonlinearModel)
        else model
    )


def as_stated(model: Model) -> Model:
    return model.linear if isinstance(model, UncertainModel) else model


class Sloped:
    """The step function of a linear model. Its noise is that of the parameters' means."""

    def __init__(self, linear: Model) -> None:
        self._linear, entries = linear, linear.parameters.values()
        self._slopes = np.stack([entry.slopes for entry in entries], axis=1)  # type: ignore[misc]
        self._rates = next(iter(entries)).rates
        self._last: tuple[Any, Array] = None, np.empty(0)

    def __call__(self, k: int, x: Array, u: Array, w: Array, p: Mapping[str, Array]) -> Array:
        model, k = self._linear, min(k, self._linear.horizon - 1)
        offsets = np.column_stack(
            [p[name] - entry.centre for name, entry in model.parameters.items()]
        )
        point = np.hstack([x, u, np.ones((len(x), 1))])
        usual = apply(model.A[k], x) + apply(model.B[k], u) + model.c[k] + apply(model.D[k], w)
        if self._rates is None:
            return usual + np.einsum("tp,tpi->ti", offsets, apply(self._slopes[k], point[:, None]))
        return usual + apply(self._sampled(self._rates[k], self._slopes[k], offsets), point)

    def _sampled(self, rates: Array, slopes: Array, offsets: Array) -> Array:
        """What each trial's parameters add to the sampled [A B c]. Most steps repeat the last."""
        key = rates.tobytes(), slopes.tobytes(), offsets.tobytes()
        if key != self._last[0]:
            distinct, which = np.unique(offsets, axis=0, return_inverse=True)
            n, width = rates.shape
            blocks = np.zeros((len(distinct) + 1, width, width))
            blocks[:, :n] = rates
            blocks[1:, :n] += np.einsum("tp,pij->tij", np.nan_to_num(distinct), slopes)
            sampled = expm(blocks * (self._linear.dt or 0))[:, :n]
            self._last = key, (sampled[1:] - sampled[0])[which.ravel()]
        return self._last[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": (None, np.empty(0))}
