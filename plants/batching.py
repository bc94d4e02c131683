"""Find out whether a step function takes one state or a batch, and call it accordingly.

Unlike a model's function, which `vectorise` calls, a plant may keep memory between steps.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from smpc.linalg import Array
from smpc.models.causes import Tabled
from smpc.models.vectorise import Batch, agree, attempt, probe

Step = Callable[..., Any]
Stepper = Callable[[int, Batch], Array]

# Copies of a plant share its arrays above this size, which are data rather than memory.
SHARED_BYTES = 65_536


def stepper(step: Step, batched: bool | None, k: int, batch: Batch) -> Stepper:
    """A way to take `batch` through its steps. `batched` is what the user declared, if anything."""
    if batched is None:
        return _detect(step, k, batch)
    return _together(step) if batched else _one_by_one(step, len(batch[0]))


def _together(step: Step) -> Stepper:
    # The arguments are copied, because `w *= 0.1` would change the next controller's noise.
    return lambda k, batch: np.asarray(step(k, *(part.copy() for part in batch)))


def _one_by_one(step: Step, trials: int) -> Stepper:
    """Each trial has its own copy of the plant, so that a plant may keep memory."""
    copies = [_copy(step) for _ in range(trials)]

    def advance(k: int, batch: Batch) -> Array:
        rows = zip(copies, *(part.copy() for part in batch), strict=True)
        return np.array([_alone(own, k, *row) for own, *row in rows])

    return advance


def _alone(step: Step, k: int, state: Array, inputs: Array, noise: Array) -> Array:
    result = np.array(step(k, state, inputs, noise))
    if result.size != state.size or result.dtype.kind not in "iuf":
        got = f"shape {result.shape}" if result.dtype.kind in "iuf" else repr(result.tolist())
        raise ValueError(f"step returned {got} for one state of shape {state.shape}")
    return result.reshape(state.shape)


def _watched(step: Step) -> Stepper:
    """Step the batch together, and its first trial alone as a check."""
    together, witness = _together(step), _one_by_one(step, 1)

    def advance(k: int, batch: Batch) -> Array:
        result = together(k, batch)
        alone = attempt(witness, k, tuple(part[:1] for part in batch))
        comparable = isinstance(alone, np.ndarray) and result.shape == batch[0].shape
        if comparable and not agree(result[:1], alone):
            raise ValueError(
                "step gives a trial another result in a batch than alone. "
                "If it is written for one state, give it the attribute `batched = False`"
            )
        return result

    return advance


def _detect(step: Step, k: int, batch: Batch) -> Stepper:
    near = probe(batch)
    trials = len(near[0])
    ways = _together(_copy(step)), _one_by_one(step, trials)
    together, alone = (attempt(way, k, near) for way in ways)
    numeric = isinstance(together, np.ndarray) and together.dtype.kind in "iuf"
    fits = numeric and together.shape == near[0].shape
    if isinstance(alone, np.ndarray):
        _require_repeatable(ways[1], k, near, alone)
        return (
            _watched(step) if fits and agree(together, alone) else _one_by_one(step, len(batch[0]))
        )
    if numeric:
        if fits:
            _require_repeatable(ways[0], k, near, together)
        return _together(step)
    if not isinstance(together, Exception) or repr(together) == repr(alone):
        raise alone
    raise ValueError(
        f"step failed on one state ({alone!r}) and on a batch ({together!r})"
    ) from alone


def _require_repeatable(way: Stepper, k: int, near: Batch, first: Array) -> None:
    """A generator inside the plant would be copied, and give different trials the same noise."""
    if k == 0 and not agree(first, way(k, near)):
        raise ValueError(
            "step gave two results for the same arguments. Take all randomness from its "
            "argument w, and reset any memory when k == 0"
        )


def _copy(step: Step) -> Step:
    inner = step.function if isinstance(step, Tabled) else step
    owner = getattr(inner, "__self__", inner)
    shared = {
        id(value): value
        for value in getattr(owner, "__dict__", {}).values()
        if isinstance(value, np.ndarray) and value.nbytes > SHARED_BYTES
    }
    try:
        return copy.deepcopy(step, shared)
    except TypeError as error:
        cause = f"the plant cannot be copied ({error}). Write it for a batch, with `batched = True`"
        raise ValueError(cause) from error
