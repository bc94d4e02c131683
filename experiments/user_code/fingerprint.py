"""A digest of a user's plant or controller, so that a resumed study notices when it changed.

It covers the code that the object can reach by name, and the numbers, strings and arrays that
this code reads but never assigns. Lists, dictionaries and files may be mere memory, and are left
to the other check: that the study's first trials come out as they did before.
"""

import contextlib
import dis
import functools
import hashlib
import sysconfig
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_OWN = [Path(__file__).parents[2] / p for p in ("smpc", "plants", "controllers", "experiments")]
_LIBRARIES = [Path(sysconfig.get_path("stdlib")), *_OWN]
_ASSIGNMENTS = ("STORE_ATTR", "STORE_GLOBAL", "STORE_DEREF")


def is_user_file(filename: str) -> bool:
    """Whether code comes from neither Python, nor an installed package, nor smpc."""
    path = Path(filename)
    installed = filename.startswith("<frozen") or {"site-packages", "dist-packages"} & {*path.parts}
    return not installed and not any(map(path.is_relative_to, _LIBRARIES))


def holds_bundled_state(part: Any) -> bool:
    """Whether it reaches an object of a user's subclass of ours, whose base keeps state in it."""
    walk = _Walk()
    walk.visit("", part)
    return walk.passed_over


def fingerprint(part: Any) -> str:
    """The digest of a function, a class or an object."""
    walk = _Walk()
    walk.visit("", part)
    kept = [text for name, text in walk.facts if name not in walk.assigned]
    return hashlib.sha256("\n".join(kept).encode(errors="replace")).hexdigest()[:16]


class _Walk:
    def __init__(self) -> None:
        self.facts: list[tuple[str, str]] = []
        self.assigned: set[str] = set()
        self.passed_over = False
        self._seen: dict[int, Any] = {}

    def visit(self, name: str, value: Any) -> None:
        if (text := _constant(value)) is not None:
            self.facts.append((name, f"{name}={text}"))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for key, child in self._children(value).items():
                if key not in self.assigned:
                    self.visit(key, child)

    def _children(self, value: Any) -> dict[str, Any]:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return {"<function>": value.__func__, "<self>": value.__self__}
        if isinstance(value, functools.partial):
            return {"<function>": value.func, "<arguments>": value.args, **value.keywords}
        if isinstance(value, staticmethod | classmethod | property):
            return {"<function>": value.fget if isinstance(value, property) else value.__func__}
        if isinstance(value, type):
            return _members(value)
        if isinstance(value, ModuleType) or not hasattr(value, "__dict__"):
            return {}
        if _members(type(value)):
            inherited = _set_by_controllers(type(value))
            self.passed_over |= bool(inherited)
            own = {key: child for key, child in sorted(vars(value).items()) if key not in inherited}
            return {"<class>": type(value), **own}
        if type(value).__module__.startswith("plants."):
            return {key: child for key, child in vars(value).items() if key[0] != "_"}
        # A library's object matters only for the user's functions that it wraps.
        return {key: child for key, child in vars(value).items() if _is_user_function(child)}

    def _function(self, function: FunctionType) -> dict[str, Any]:
        if not _is_user_function(function):
            return {"<wrapped>": getattr(function, "__wrapped__", None)}
        names = self._code(function.__code__)
        read = _globals(function, names)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            with contextlib.suppress(ValueError):  # The variable is not yet bound.
                read[name] = cell.cell_contents
        return {"<defaults>": function.__defaults__, **(function.__kwdefaults__ or {}), **read}

    def _code(self, code: CodeType) -> list[str]:
        """Note the instructions of `code`, and return the names that it uses."""
        names = list(code.co_names)
        for instruction in dis.get_instructions(code):
            argument = instruction.argval
            if isinstance(argument, CodeType):
                names += self._code(argument)
            elif instruction.opname in _ASSIGNMENTS and not code.co_name.endswith("init__"):
                self.assigned.add(argument)
            self.facts.append(("<code>", f"{instruction.opname} {_constant(argument)}"))
        return names


def _globals(function: FunctionType, names: list[str]) -> dict[str, Any]:
    """What `names` refer to in the function's module, and in the user's modules that it names."""
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for key, module in list(found.items()):
        inside = vars(module) if isinstance(module, ModuleType) else {}
        if inside.get("__file__") and is_user_file(inside["__file__"]):
            found |= {f"{key}.{name}": inside[name] for name in names if name in inside}
    return found


def _is_user_function(value: Any) -> bool:
    return isinstance(value, FunctionType) and is_user_file(value.__code__.co_filename)


def _members(cls: type) -> dict[str, Any]:
    """The methods and constants of those classes among `cls` and its bases that a user wrote."""
    return {
        name: member
        for base in reversed(cls.__mro__)
        if any(_is_user_function(getattr(m, "__func__", m)) for m in vars(base).values())
        for name, member in vars(base).items()
        if not name.startswith("__") or name in ("__init__", "__post_init__", "__call__")
    }


def bundled_bases(cls: type) -> list[type]:
    """Those of `cls` and its bases that are smpc's own controllers."""
    return [b for b in cls.__mro__ if b.__module__.startswith(("smpc.feedback.", "controllers."))]


def _set_by_controllers(cls: type) -> set[str]:
    """What the bundled controllers among its bases assign. That may change in any release."""
    members = [member for base in bundled_bases(cls) for member in vars(base).values()]
    return {m.func.__name__ for m in members if isinstance(m, functools.cached_property)} | {
        instruction.argval
        for member in members
        if isinstance(member, FunctionType) and not _is_user_function(member)
        for instruction in dis.get_instructions(member)
        if instruction.opname == "STORE_ATTR"
    }


def _constant(value: Any) -> str | None:
    """`value` as text that is the same in every process, or None if it is not a constant."""
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | frozenset):
        items = [str(_constant(item)) for item in value]
        return str(items if isinstance(value, tuple) else sorted(items))
    return None
