"""Continuous-time systems and other libraries' objects, as the arrays of a discrete model."""

from math import isclose
from typing import Any

import numpy as np
from scipy.linalg import expm

from smpc import checks, limits
from smpc.errors import InputError
from smpc.linalg import Array


def zero_order_hold(
    A: Array, B: Array, c: Array, D: Array, dt: float
) -> tuple[Array, Array, Array, Array]:
    """The sampled A, B, c and noise covariance, from and to one of each per step."""
    steps: list[tuple[Array, Array, Array, Array]] = []
    for k in range(len(A)):
        if k and all(np.array_equal(part[k], part[k - 1]) for part in (A, B, c, D)):
            steps.append(steps[-1])
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            transition, integral, W = _integrals(A[k], D[k] @ D[k].T, dt)
            steps.append((transition, integral @ B[k], integral @ c[k], W))
        if not all((np.abs(part) <= limits.MAX_MAGNITUDE).all() for part in steps[-1]):
            raise InputError("dt", f"the plant grows beyond all bounds in one step of {dt:g}")
    A, B, c, W = map(np.array, zip(*steps, strict=True))
    return A, B, c, W


def _integrals(A: Array, W: Array, dt: float) -> tuple[Array, Array, Array]:
    """Φ(dt), ∫Φ and ∫Φ W Φᵀ over one step, where Φ(t) = exp(A t), by Van Loan's method.

    His block matrix holds exp(−A t), which overflows for a stiff plant. So it is taken over a
    short interval, which is then doubled.
    """
    n = len(A)
    doublings = int(np.ceil(np.log2(max(1.0, np.linalg.norm(A, 1) * dt))))
    h, size, zero = dt / 2.0**doublings, np.abs(W).max() or 1.0, np.zeros((n, n))
    drift = expm(np.block([[A * h, np.eye(n)], [zero, zero]]))
    transition, integral = drift[:n, :n], h * drift[:n, n:]
    noise = expm(np.block([[-A * h, W / size], [zero, A.T * h]]))
    covariance = h * size * transition @ noise[:n, n:]
    for _ in range(doublings):
        covariance = covariance + transition @ covariance @ transition.T
        integral = integral + transition @ integral
        transition = transition @ transition
    return transition, integral, (covariance + covariance.T) / 2


def needs_sampling(system: Any, dt: float | None) -> bool:
    """Whether a state-space object is continuous. Checks that `dt` suits it."""
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise InputError(
            "system",
            f"must be a state-space object, got {type(system).__name__}. Constraints refer to "
            "states, so choose them first, as `control.ss(system)` or `system.to_ss()` does",
        )
    # SciPy marks continuous time with None, python-control with 0. True is "some period".
    if not system.dt:
        if dt is None:
            raise InputError("dt", "is missing: a continuous system needs a sampling period")
        return True
    stated = dt is not None and system.dt is not True
    if stated and not isclose(checks.positive("dt", dt), system.dt):
        raise InputError("dt", f"is {dt:g}, but the system is sampled at {system.dt:g}")
    return False


def signal_names(system: Any) -> dict[str, list[str]]:
    """The names that a python-control system gives its states and inputs."""
    labels = {
        "state_names": getattr(system, "state_labels", None),
        "input_names": getattr(system, "input_labels", None),
    }
    return {key: list(names) for key, names in labels.items() if names}
