"""A user's class or function, batched or not, as a plant that steps a batch."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from plants.batching import Stepper, stepper
from plants.linear import LinearPlant
from smpc import InputError, Model, NonlinearModel, Plant
from smpc.arguments import checks, limits
from smpc.arguments.checks import accepts
from smpc.linalg import Array
from smpc.models.causes import Tabled
from smpc.models.parameters import LAW, Parameter, checked_parameters
from smpc.models.uncertain import as_planned


class CustomPlant:
    """Calls `step(k, x, u, w)` of `source` in the way that it was written to be called."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self.name: str = getattr(source, "__name__", type(source).__name__)
        self.takes_p, self.parameters = _parameters_of(source, self._function)
        if not (self.takes_p or accepts(self._function, 4)):
            cause = f"`{self.name}` must be a function step(k, x, u, w), or have such a method"
            raise InputError("plant", cause)
        self.batched = getattr(source, "batched", None)
        if self.batched not in (None, True, False):
            raise InputError("plant.batched", f"must be True or False, got {self.batched!r}")
        if hasattr(source, "n_noises"):
            self.n_noises = checks.whole_number(
                "plant.n_noises", source.n_noises, 0, limits.MAX_DIMENSION
            )
        self._stepper: Stepper | None = None

    @property
    def _function(self) -> Callable[..., Any]:
        return getattr(self.source, "step", self.source)

    def step(
        self, k: int, states: Array, inputs: Array, noise: Array, p: Mapping[str, Any] | None = None
    ) -> Array:
        if np.ndim(states) == 1:
            x, u, w = (np.array([part], float) for part in (states, inputs, noise))
            return self.step(k, x, u, w, p)[0]
        function = self._function
        if self.takes_p:
            p = {name: entry.mean for name, entry in self.parameters.items()} | dict(p or {})
            values = [np.broadcast_to(value, len(states)) for value in p.values()]
            function, inputs = Tabled(function, list(p)), np.column_stack([inputs, *values])
        if k == 0 or self._stepper is None:
            self._stepper = stepper(function, self.batched, k, (states, inputs, noise))
        return self._stepper(k, (states, inputs, noise))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stepper": None}


def _parameters_of(source: Any, function: Any) -> tuple[bool, dict[str, Parameter]]:
    """Whether a plant takes p, and the laws that it brings. Its attribute may mean other things."""
    given = getattr(source, "parameters", None)
    laws = (
        isinstance(given, Mapping)
        and bool(given)
        and all(isinstance(law, Mapping) and law.keys() & set(LAW) for law in given.values())
    )
    if not accepts(function, 5):
        if laws or given is True:
            cause = "are given, but its step takes no `p`; write it as step(k, x, u, w, p)"
            raise InputError("plant.parameters", cause)
        return False, {}
    if accepts(function, 4) and not (laws or given is True):
        return False, {}
    try:
        return True, checked_parameters(given) if isinstance(given, Mapping) else {}
    except InputError as error:
        raise InputError(f"plant.{error.field}", error.cause) from None


def adapt(plant: Any, model: Model | None = None) -> Plant:
    """`plant` as an object that steps a batch. A class is called, with `model` if it needs one."""
    if isinstance(plant, Model):
        plant = as_planned(plant)
        return plant if isinstance(plant, NonlinearModel) else LinearPlant(plant)
    if inspect.isclass(plant):
        plant = _instance(plant, model)
    # A subclass of one of ours is the user's code.
    ours = type(plant).__module__.startswith(f"{__package__}.")
    return plant if ours else CustomPlant(plant)


def _instance(cls: type, model: Model | None) -> Any:
    arguments = () if accepts(cls, 0) or model is None else (model,)
    if not accepts(cls, len(arguments)):
        cause = f"`{cls.__name__}` needs arguments; pass an instance instead of the class"
        raise InputError("plant", cause)
    try:
        return cls(*arguments)
    except Exception as error:
        call = f"{cls.__name__}({'model' if arguments else ''})"
        raise InputError("plant", f"`{call}` raised {type(error).__name__}: {error}") from error
