"""Copy a user's controller, with the memory that its functions keep in closures and globals."""

import io
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from experiments.user_code.fingerprint import is_user_file
from plants.batching import SHARED_BYTES
from smpc import Model, Plan, Problem


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Once it has been solved, a CVXPY problem holds its solver, which cannot be pickled.
        if type(value) is getattr(sys.modules.get("cvxpy"), "Problem", None):
            return type(value), (value.objective, value.constraints)
        return super().reducer_override(value)


def pickled(value: Any) -> bytes:
    """`value` for another process, with the code that it cannot import."""
    _Pickler(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


def copier(source: Any) -> Callable[[], Any]:
    """What makes copies of `source` as it is now. They share classes, problems and large arrays."""
    shared: list[Any] = []

    class Writer(_Pickler):
        def persistent_id(self, value: Any) -> int | None:
            large = isinstance(value, np.ndarray) and value.nbytes > SHARED_BYTES
            if not large and not isinstance(value, type | ModuleType | Problem | Model | Plan):
                return None
            shared.append(value)
            return len(shared) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return shared[index]

    buffer = io.BytesIO()
    with _by_value(getattr(source, "function", source)):
        Writer(buffer).dump(source)
    data = buffer.getvalue()
    return lambda: Reader(io.BytesIO(data)).load()


def _by_value(function: Any) -> ExitStack:
    """cloudpickle would only name a function that can be imported, and so share its globals."""
    stack, module = ExitStack(), sys.modules.get(getattr(function, "__module__", ""))
    own = module and is_user_file(getattr(module, "__file__", None) or "<frozen>")
    if module and own and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        cloudpickle.register_pickle_by_value(module)
        stack.callback(cloudpickle.unregister_pickle_by_value, module)
    return stack
