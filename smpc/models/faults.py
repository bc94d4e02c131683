"""What is wrong with a user's dynamics, in words that name the state, the step and the value."""

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array
from smpc.models.angles import TURN
from smpc.models.differences import Undefined, around
from smpc.models.integration import MOST_SUBSTEPS
from smpc.models.nonlinear import NonlinearModel, flow_of, noise_free


class Jump(InputError):
    """A state wraps, and is not named as an angle. No other path would mend that."""


def undefined(model: NonlinearModel, k: int, point: Array, sound: Array, how: str) -> Undefined:
    """The error for a `point` [x; u] that step `k` has no value at, and `how` it was reached.

    An entry is to blame if its value in `sound`, an earlier point, mends the step.
    """
    n, names = model.n_states, np.array([*model.state_names, *model.input_names])
    mended = np.where(np.eye(len(point), dtype=bool), sound, point)
    blamed = np.array([is_defined(model, k, trial) for trial in mended]) & (point != sound)
    where = ", ".join(
        f"`{names[i]}` = {point[i]:.6g}" for i in np.flatnonzero(blamed if blamed.any() else names)
    )
    try:
        (following,) = noise_free(model, k, point[None, :n], point[None, n:])
        lost = ", ".join(f"`{name}`" for name in names[:n][~np.isfinite(following)])
        what = f"is not finite in {lost}" if lost else "is not finite in its slopes"
        what += f" at step {k}"
    except Undefined as error:
        what = error.cause
    cause = f"{what}, where {where}. {how}"
    if flow_of(model):
        cause += f". Up to {MOST_SUBSTEPS:,} `substeps` did not help"
    return Undefined("model", cause)


def is_defined(model: NonlinearModel, k: int, point: Array) -> bool:
    """Whether step `k` has a value at `point` [x; u]."""
    try:
        values = noise_free(model, k, *np.hsplit(point[None], [model.n_states]))
    except Undefined:
        return False
    return bool(np.isfinite(values).all())


def refuse_jumps(model: NonlinearModel, centres: Array, reach: Array) -> None:
    """Raise if a state jumps by a whole turn within `reach` of [x; u] at some step."""
    if flow_of(model):
        return
    for k, points in enumerate(around(centres, reach)):
        try:
            values = noise_free(model, k, *np.hsplit(points, [model.n_states]))
        except Undefined:
            continue
        with np.errstate(invalid="ignore"):
            bends = np.abs(np.add(*np.split(values[1:], 2)) - 2 * values[0])
        for axis, i in np.argwhere(np.abs(bends - TURN) < TURN / 2):
            for j in (1 + axis, 1 + axis + len(bends)):
                _bisect(model, k, points[[0, j]], values[[0, j], i], i)


def _bisect(model: NonlinearModel, k: int, ends: Array, values: Array, i: int) -> None:
    """A steep but smooth change shrinks with the interval, and a jump does not."""
    for _ in range(30):
        middle = ends.mean(axis=0, keepdims=True)
        value = noise_free(model, k, *np.hsplit(middle, [model.n_states]))[0, i]
        nearer = np.abs(values - value).argmin()
        ends[nearer], values[nearer] = middle, value
        if not np.ptp(values) > TURN / 4:
            return
    if abs(np.ptp(values) / TURN - 1) < 0.01:
        name = model.state_names[i]
        cause = f"`{name}` jumps by 2π at step {k}, from {values[0]:.4g} to {values[1]:.4g}"
        remedy = f'If it is an angle that wraps, say so with angles = ["{name}"]'
        raise Jump("model", f"{cause}, and no linearisation holds across that. {remedy}")
