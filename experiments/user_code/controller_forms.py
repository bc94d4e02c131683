"""Turn what a user names as a study's controllers into objects with a `step` method."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from controllers import registry
from experiments.user_code.batching import for_batches
from experiments.user_code.failures import describe_failure
from experiments.user_code.fingerprint import bundled_bases
from experiments.user_code.loading import load_object
from smpc import Controller, InputError, Problem, SmpcError
from smpc.arguments.checks import choice, whole_number
from smpc.linalg import Array

DEFAULT = ("open-loop", "solve-once", "shrinking", "shrinking-reset")


def by_name(controllers: Any) -> dict[str, Any]:
    """Each controller's name, and its built-in name or the user's class, function or object."""
    if isinstance(controllers, str):
        controllers = [word.strip() for word in controllers.split(",")]
    if isinstance(controllers, Mapping):
        pairs = list(controllers.items())
    else:
        listed = controllers if isinstance(controllers, Iterable) else [controllers]
        pairs = [(_name(given), given) for given in listed]
    named = {name: _load(given) for name, given in pairs}
    names = [name for name, _ in pairs]
    if not names:
        raise InputError("controllers", "name at least one")
    for name in names:
        if not isinstance(name, str) or not name:
            raise InputError("controllers", f"a name must be a non-empty string, got {name!r}")
        if names.count(name) > 1:
            raise InputError("controllers", f"two are named {name!r}; give each its own name")
    return named


def _name(given: Any) -> str:
    if isinstance(given, str):
        return given.rpartition(":")[2]
    return getattr(given, "__name__", type(given).__name__)


def _load(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if ":" in given or given.endswith(".py"):
        return load_object(given)
    return choice("controllers", given, registry.NAMES)


def check_window(window: int | None, named: Mapping[str, Any]) -> int | None:
    """`window`, which at least one of the controllers must take."""
    if window is None:
        return None
    if not any(isinstance(given, str) and given in registry.WINDOWED for given in named.values()):
        raise InputError(
            "window",
            f"none of the chosen controllers takes one; only {' and '.join(registry.WINDOWED)} "
            "can slide a window, since the other built-in ones plan to the end of the horizon",
        )
    return whole_number("window", window, 1)


def build(name: str, given: Any, problem: Problem, solver: str, window: int | None) -> Controller:
    """The controller that `given`, a value of `by_name`, stands for."""
    if isinstance(given, str):
        return registry.build(given, problem, solver=solver, window=window)
    who = f"controller `{name}`"
    makes = callable(given) and (
        isinstance(given, type) or (not hasattr(given, "step") and _required(given) != 2)
    )
    made = _call_maker(who, given, problem) if makes else given
    controller = _with_step(who, made)
    if bundled_bases(type(made)):
        return controller
    remake = (lambda: _with_step(who, _call_maker(who, given, problem))) if makes else None
    batched = getattr(made, "batched", getattr(given, "batched", None))
    return for_batches(who, controller, batched, remake, problem)


def _with_step(who: str, given: Any) -> Controller:
    if isinstance(given, Controller):
        return given
    if callable(given) and _required(given) == 2:
        return _Law(given)
    raise InputError(
        who,
        "must have a method step(k, measurements), be a function (k, measurements), or be a "
        f"class or function that makes either from the problem; got {type(given).__name__}",
    )


def _call_maker(who: str, given: Callable[..., Any], problem: Problem) -> Any:
    """What a class or a function of the problem makes."""
    try:
        return given(problem) if _required(given) else given()
    except SmpcError:
        raise
    except Exception as error:
        hint = "" if isinstance(given, type) else ". A law takes two arguments, (k, measurements)"
        raise InputError(who, f"making it {describe_failure(error)}{hint}") from error


def _required(function: Callable[..., Any]) -> int:
    """How many arguments a call must have."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return 0
    return sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters)


class _Law:
    """A plain function as a controller."""

    def __init__(self, function: Callable[[int, Array], Array]) -> None:
        self.function = function

    def step(self, k: int, measurements: Array) -> Array:
        return self.function(k, measurements)
