"""Continuous-time systems and other libraries' objects, as the arrays of a discrete model."""

import logging
from math import isclose
from typing import Any

import numpy as np
from scipy.linalg import expm

from smpc.arguments import checks, limits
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


def state_space(system: Any) -> Any:
    """`system`, or a realisation of it if it is a transfer function."""
    if not hasattr(system, "A") and hasattr(system, "to_ss"):
        try:
            system = system.to_ss()
        except (ValueError, TypeError, NotImplementedError, ImportError) as error:
            raise InputError("system", f"has no state-space form: {error}") from None
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        cause = "must be a state-space object or a transfer function"
        raise InputError("system", f"{cause}, got {type(system).__name__}")
    return system


def needs_sampling(system: Any, dt: float | None, continuous: bool | None) -> bool:
    """Whether a state-space object is continuous. Checks that `dt` and `continuous` suit it."""
    if continuous is not None and not isinstance(continuous, bool):
        raise InputError("continuous", f"must be True or False, got {checks.abridged(continuous)}")
    # SciPy marks continuous time with None. python-control has 0 for that, None for "either",
    # and True for "some period".
    either = system.dt is None and hasattr(system, "isctime")
    if either and continuous is None:
        logging.getLogger("smpc").warning(
            "The system's dt is None, which leaves its time base open. It is read as continuous; "
            "pass continuous=True or continuous=False to choose."
        )
    sampled = continuous is False if either else bool(system.dt)
    if continuous == sampled:
        kind = "discrete" if sampled else "continuous"
        raise InputError("continuous", f"is {continuous}, but the system says that it is {kind}")
    if not sampled and dt is None:
        raise InputError("dt", "is missing: a continuous system needs a sampling period")
    stated = dt is not None and system.dt and system.dt is not True
    if stated and not isclose(checks.positive("dt", dt), system.dt):
        raise InputError("dt", f"is {dt:g}, but the system is sampled at {system.dt:g}")
    return not sampled


def signals(system: Any) -> dict[str, Any]:
    """A system's outputs, and the names that python-control gives its signals."""
    found: dict[str, Any] = {
        f"{kind}_names": list(names)
        for kind in ("state", "input")
        if (names := getattr(system, f"{kind}_labels", None))
    }
    if np.size(C := getattr(system, "C", ())):
        D, names = getattr(system, "D", 0), getattr(system, "output_labels", None)
        found["outputs"] = {"C": C, "D": D if np.any(D) else None, "names": names}
    return found
