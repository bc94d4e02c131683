"""Solve in OSQP without losing Ctrl-C.

OSQP puts its own handler in place for the length of a solve. It reports an interrupt only if
that comes before the last iteration, and two threads that solve at once leave its handler in place.
Most builds export their record of an interrupt. The one for Windows does not, so there a process
of its own runs the solves, out of the reach of Ctrl-C.
"""

import atexit
import ctypes
import itertools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import osqp
import osqp.ext_builtin

from controllers.tube import osqp_process
from controllers.tube.osqp_process import Result
from smpc import SmpcError
from smpc.linalg import Array

_ONE_AT_A_TIME = threading.Lock()
_keys = itertools.count()


def _flag() -> Callable[[], int] | None:
    """OSQP's own record of an interrupt during the last solve, where its library exports that."""
    try:
        return ctypes.CDLL(osqp.ext_builtin.__file__).osqp_is_interrupted
    except (OSError, AttributeError):
        return None


_interrupted = _flag()


class Solver:
    """One quadratic program. `setup` are the arguments of OSQP's."""

    def __init__(self, **setup: Any) -> None:
        self._setup, self._key = setup, next(_keys)

    @cached_property
    def _own(self) -> osqp.OSQP:
        return osqp_process.set_up(self._setup)

    def solve(self, changes: dict[str, Array], x: Array, y: Array) -> Result:
        """The result for new vectors `changes`, from the warm start `x`, `y`."""
        arguments = changes, x, y, self._setup["rho"]
        # A worker is stopped by its parent, which hears the interrupt.
        if _interrupted is None and multiprocessing.parent_process() is None:
            with _ONE_AT_A_TIME:
                answer = _ask(self._key, None, *arguments)
                return Result(*answer or _ask(self._key, self._setup, *arguments))
        while True:
            with _ONE_AT_A_TIME:
                result = osqp_process.solve(self._own, *arguments)
                late = _interrupted is not None and _interrupted()
            if result.status != osqp.SolverStatus.OSQP_SIGINT and not late:
                return result
            # If Python's handler lets the program go on, the solve is repeated.
            signal.raise_signal(signal.SIGINT)


@cache
def _process() -> Any:
    return subprocess.Popen(
        [sys.executable, "-P", osqp_process.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _ask(*request: Any) -> Any:
    process = _process()
    try:
        process.stdin.write(pickle.dumps(request))
        process.stdin.flush()
        return pickle.load(process.stdout)
    except BaseException as error:
        _stop()  # or this request's answer would be taken for the next one's
        if isinstance(error, OSError | EOFError):
            raise SmpcError("the process that runs OSQP has stopped") from error
        raise


@atexit.register
def _stop() -> None:
    if _process.cache_info().currsize:
        process = _process()
        _process.cache_clear()
        process.kill()
        process.communicate()
