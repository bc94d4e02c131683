"""OSQP's side of a solve. Run as a script, it serves another process through its standard streams.

It imports nothing of smpc, so that it starts quickly.
"""

import os
import pickle
import sys
from typing import Any, NamedTuple

import osqp

KEPT = 512  # programs; one that was dropped is set up again


class Result(NamedTuple):
    status: int
    iterations: int
    x: Any
    y: Any


def set_up(setup: dict[str, Any]) -> osqp.OSQP:
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(**setup)
    return solver


def solve(solver: osqp.OSQP, changes: dict[str, Any], x: Any, y: Any, rho: float) -> Result:
    """The result for new vectors `changes`, from the warm start `x`, `y`."""
    solver.update(**changes)
    solver.warm_start(x=x, y=y)
    result = solver.solve(raise_error=False)
    # No solve may inherit a step size from another, or results would depend on the batch.
    if result.info.rho_updates:
        solver.update_settings(rho=rho)
    return Result(result.info.status_val, result.info.iter, result.x, result.y)


def serve() -> None:
    """Answer each request with a result, or with None if it lacks a setup that is needed."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever OSQP prints
    solvers: dict[int, osqp.OSQP] = {}
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        key, setup, *arguments = pickle.load(sys.stdin.buffer)
        if setup:
            solvers[key] = set_up(setup)
        if len(solvers) > KEPT:
            del solvers[next(iter(solvers))]
        pickle.dump(tuple(solve(solvers[key], *arguments)) if key in solvers else None, answers)
        answers.flush()


if __name__ == "__main__":
    serve()
