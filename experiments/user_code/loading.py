"""Load a plant or a controller that the command line names as FILE.py:NAME."""

import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

# Imported now, so that the file gets these packages even if it is itself called plants.py.
import controllers  # noqa: F401
import plants  # noqa: F401
from smpc import InputError
from smpc.arguments.checks import suggestion

_loaded: dict[tuple[Path, bytes], ModuleType] = {}


def load_object(spec: str) -> Any:
    """Run FILE.py, and return its NAME. cloudpickle sends the result to workers by value."""
    file, _, name = spec.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise InputError(spec, "must have the form FILE.py:NAME")
    path = Path(file).expanduser().resolve()
    try:
        key = path, path.read_bytes()
    except OSError as error:
        raise InputError(file, f"cannot be read: {error.strerror}") from None
    if key not in _loaded:
        _loaded[key] = _run(file, *key)
    defined = vars(_loaded[key])
    if name not in defined:
        raise InputError(spec, f"{file} defines no `{name}`{suggestion(name, defined)}")
    return defined[name]


def _run(file: str, path: Path, source: bytes) -> ModuleType:
    """Run the file under a private name, which no worker can import and which hides nothing."""
    module = ModuleType(f"_user_{path.stem}")
    module.__file__ = str(path)
    known, folder = set(sys.modules), str(path.parent)
    # Dataclasses look their module up, and the file may import the files beside it.
    sys.modules[module.__name__] = module
    sys.path.append(folder)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(file, f"raised {type(error).__name__}{where}: {error}") from error
    finally:
        del sys.modules[module.__name__]
        sys.path.reverse()
        sys.path.remove(folder)
        sys.path.reverse()
    _send_neighbours_by_value(set(sys.modules) - known, path.parent)
    return module


def _send_neighbours_by_value(names: set[str], folder: Path) -> None:
    """Workers cannot import the modules that the file found in its own folder."""
    for name in names:
        file, home = getattr(sys.modules[name], "__file__", None), folder / name.partition(".")[0]
        if file and (Path(file) == home.with_suffix(".py") or Path(file).is_relative_to(home)):
            cloudpickle.register_pickle_by_value(sys.modules[name])
