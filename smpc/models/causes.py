"""What drives a nonlinear model besides its inputs: a disturbance, and its parameters.

Inside, they follow the inputs as further columns: the disturbance's unknown entries, and then each
parameter less its mean, the uncertain ones first. Last comes what is added to each entry of the
forecast. Columns that are left off are zero. So whatever integrates or differentiates in the inputs
does so in these too.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from smpc.linalg import Array, apply
from smpc.models.disturbance import Disturbance
from smpc.models.parameters import Parameter


class Causes:
    """Those of one model.

    Attributes
    ----------
    names : the parameters, in the order of their columns
    prior : Disturbance
        The law of the columns that a filter must estimate, with nothing for its `E`.
    """

    def __init__(
        self, inputs: int, disturbance: Disturbance | None, parameters: Mapping[str, Parameter]
    ) -> None:
        self._inputs, self._disturbance = inputs, disturbance
        self.names = sorted(parameters, key=lambda name: not parameters[name].std)
        self._means = np.array([parameters[name].mean for name in self.names])
        spreads = {name: parameters[name].std for name in self.names if parameters[name].std}
        cov, W = np.diag(np.square(list(spreads.values()))), np.zeros((len(spreads),) * 2)
        decay, names, self._drawn = np.ones(len(spreads)), tuple(spreads), 0
        if disturbance and len(unknown := disturbance.unknown):
            block, self._drawn = np.ix_(unknown, unknown), len(unknown)
            cov, W = block_diag(disturbance.cov[block], cov), block_diag(disturbance.W[block], W)
            decay = np.append(disturbance.decay[unknown], decay)
            names = *(disturbance.names[i] for i in unknown), *names
        self.prior = Disturbance(np.empty(0), np.zeros(len(names)), cov, decay, W, names)

    @property
    def sizes(self) -> Array:
        """The typical size of each column that a filter estimates."""
        return np.sqrt(np.diag(self.prior.cov + self.prior.W))

    def joined(self, inputs: Array, p: Mapping[str, Any] | None, d: Array | None) -> Array:
        """A batch of `inputs` with the columns of the values `p`, and of the disturbance `d`."""
        columns = np.zeros((len(inputs), self._drawn + len(self.names)))
        for i, (name, mean) in enumerate(zip(self.names, self._means, strict=True), self._drawn):
            columns[:, i] = (p or {}).get(name, mean) - mean
        added = [] if d is None else [np.broadcast_to(d, (len(inputs), d.shape[-1]))]
        return np.hstack([inputs, columns, *added])

    def split(self, k: int, columns: Array) -> tuple[Array, Array | None]:
        """The inputs followed by the parameters' values, and the disturbance's push."""
        m, stop = self._inputs, self._inputs + self._drawn + len(self.names)
        width = stop + (len(self._disturbance.names) if self._disturbance else 0)
        columns = np.hstack([columns, np.zeros((len(columns), width - columns.shape[1]))])
        given = np.hstack([columns[:, :m], columns[:, m + self._drawn : stop] + self._means])
        if (disturbance := self._disturbance) is None:
            return given, None
        E, k = disturbance.E, min(k, len(disturbance.E) - 1)
        unknown = apply(E[k][:, disturbance.unknown], columns[:, m : m + self._drawn])
        return given, apply(E[k], disturbance.mean[k] + columns[:, stop:]) + unknown


@dataclass(frozen=True)
class Tabled:
    """A function whose last argument is p, as one that has p's values after its inputs."""

    function: Callable[..., Any]
    names: list[str]

    def __call__(self, k: float, x: Array, given: Array, *noise: Array) -> Any:
        m = given.shape[-1] - len(self.names)
        p = dict(zip(self.names, given[..., m:].T, strict=True))
        return self.function(k, x, given[..., :m], *noise, p)


@dataclass(frozen=True)
class Driven:
    """A batched step function, under its causes."""

    step: Callable[..., Array]
    causes: Causes

    def __call__(self, k: int, x: Array, columns: Array, w: Array) -> Array:
        given, push = self.causes.split(k, columns)
        return self.step(k, x, given, w) + (0 if push is None else push)
