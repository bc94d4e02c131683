"""Solve in OSQP without losing Ctrl-C.

OSQP puts its own handler in place for the length of a solve. It reports an interrupt only if
that comes before the last iteration, and two threads that solve at once leave its handler in place.
"""

import ctypes
import signal
import threading
from collections.abc import Callable
from typing import Any

import osqp
import osqp.ext_builtin

from smpc.linalg import Array

_ONE_AT_A_TIME = threading.Lock()


def _flag() -> Callable[[], int]:
    """OSQP's own record of an interrupt during the last solve, where its library exports that."""
    try:
        return ctypes.CDLL(osqp.ext_builtin.__file__).osqp_is_interrupted
    except (OSError, AttributeError):
        return lambda: 0


_interrupted = _flag()


def solve(solver: osqp.OSQP, x: Array, y: Array, rho: float) -> Any:
    """The result from the warm start `x`, `y`. An interrupt is passed on to Python's handler."""
    while True:
        solver.warm_start(x=x, y=y)
        with _ONE_AT_A_TIME:
            result = solver.solve(raise_error=False)
            interrupted = result.info.status_val == osqp.SolverStatus.OSQP_SIGINT or _interrupted()
        # No solve may inherit a step size from another, or results would depend on the batch.
        if result.info.rho_updates:
            solver.update_settings(rho=rho)
        if not interrupted:
            return result
        # If the handler lets the program go on, the solve is repeated.
        signal.raise_signal(signal.SIGINT)
