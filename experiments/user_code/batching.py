"""Find out whether a user's controller takes one state or a batch, and call it accordingly."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from experiments.user_code.copies import copier
from experiments.user_code.failures import describe_failure
from smpc import Controller, InputError, Problem
from smpc.linalg import Array
from smpc.models.vectorise import agree

Maker = Callable[[], Any]
_TOLERANCE = 1e-3  # a controller may hold an iterative solver


def for_batches(
    who: str, source: Controller, batched: Any, remake: Maker | None, problem: Problem
) -> Controller:
    """`source` as a controller of batches. `remake` builds another, if the user gave the means."""
    if batched not in (None, True, False):
        raise InputError(f"{who}.batched", f"must be True or False, got {batched!r}")
    one_by_one = _OneByOne(who, source, remake, problem.model.n_inputs)
    if batched is not None:
        return source if batched else one_by_one
    start = problem.model.sense(0, problem.initial_mean[None])
    # A few trials near the start, in a number that cannot be taken for a dimension.
    count = min({3, 4, 5} - {start.size, problem.model.n_inputs})
    near = start + np.linspace(0, 1e-3, count)[:, None] * np.where(start, -start, 1)
    shape = count, problem.model.n_inputs
    try:
        copy = copier(source)
        copy()
    except Exception:  # It may hold a solver's handle, or an open file.
        if _fits(_tried(source, near), shape):
            return source
        return one_by_one if isinstance(_tried(source, near[0]), np.ndarray) else source

    together, alone = _tried(copy(), near), _tried(one_by_one, near)
    if not _fits(together, shape):
        if _fits(alone, shape):
            return one_by_one
        if isinstance(together, Exception) and _differ(together, alone):
            causes = f"for one state {describe_failure(alone)}, and for a batch"
            raise InputError(who, f"at step 0 it {causes} {describe_failure(together)}") from alone
        return source  # The loop will say what is wrong.
    if not _fits(alone, shape):
        return source
    if _remembers(copy(), near, together):
        twins = _tried(copy(), np.repeat(start, count, axis=0))
        random = _fits(twins, shape) and np.ptp(twins, axis=0).any()
        return source if random else one_by_one  # Copies would all draw the same numbers.
    # Code for one state may run on a batch and yet mix its trials, as a norm of all of it does.
    singles = (_close(_tried(copy(), near[[i]]), together[[i]]) for i in (0, -1))
    return _Watched(source, shape[1]) if all(singles) else one_by_one


def _tried(controller: Any, measurements: Array, k: int = 0) -> Any:
    """The inputs, or the exception."""
    try:
        with np.errstate(all="ignore"):
            return np.array(controller.step(k, measurements.copy()))
    except (Exception, SystemExit) as error:
        return error


def _remembers(controller: Any, near: Array, first: Array) -> bool:
    """Whether a run shows in the start of the next, as with an integrator that is never reset."""
    for k in (0, 1):
        _tried(controller, near, k)
    again = _tried(controller, near)
    return not (_fits(again, (len(near), first[0].size)) and agree(again, first))


def _fits(inputs: Any, shape: tuple[int, int]) -> bool:
    numeric = isinstance(inputs, np.ndarray) and inputs.dtype.kind in "iuf"
    return numeric and shape in (inputs.shape, (*inputs.shape, 1))


def _differ(together: Exception, alone: Any) -> bool:
    return isinstance(alone, Exception) and repr(together) != repr(alone)


def _close(first: Any, second: Array) -> bool:
    if not isinstance(first, np.ndarray) or first.size != second.size or first.dtype == object:
        return False
    size = np.abs(second[np.isfinite(second)]).max(initial=0)
    tolerances = {"rtol": _TOLERANCE, "atol": _TOLERANCE * size + 1e-9, "equal_nan": True}
    return bool(np.allclose(first.ravel(), second.ravel(), **tolerances))


class _OneByOne:
    """Each trial has its own copy of a controller that takes one state."""

    def __init__(self, who: str, source: Controller, remake: Maker | None, inputs: int) -> None:
        self._who, self._source, self._remake, self._inputs = who, source, remake, inputs
        self._copies: list[Any] = []

    def step(self, k: int, measurements: Array) -> Array:
        if k == 0:
            self._copies = self._fresh(len(measurements))
        inputs = np.empty((len(measurements), self._inputs))
        for i, own in enumerate(self._copies):
            returned = own.step(k, measurements[i])
            u = np.asarray(returned)
            if u.size != self._inputs or u.dtype.kind not in "iuf":
                got = f"shape {u.shape}" if u.dtype.kind in "iuf" else repr(returned)[:40]
                raise ValueError(f"step returned {got} for one state, not {self._inputs} input(s)")
            inputs[i] = u.reshape(-1)
        return inputs

    def update(self, **news: Any) -> None:
        for own in self._copies if hasattr(self._source, "update") else ():
            own.update(**deepcopy(news))

    def __getattr__(self, name: str) -> Any:
        if name not in ("plan", "problem", "caveats"):  # all that the trials share
            raise AttributeError(name)
        return getattr(self._source, name)

    def _fresh(self, count: int) -> list[Any]:
        try:
            copy = copier(self._source)
            return [copy() for _ in range(count)]
        except Exception as error:
            if self._remake:
                return [self._remake() for _ in range(count)]
            cause = f"it takes one state, but cannot be copied for each trial ({error})"
            raise ValueError(f"{cause}. Give its class, or a function that makes it") from error

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_copies": []}


class _Watched:
    """A controller that seems to take either. A copy of it checks the batch's last trial."""

    def __init__(self, source: Controller, inputs: int) -> None:
        self._source, self._inputs, self._witness = source, inputs, list[Any]()

    def step(self, k: int, measurements: Array) -> Array:
        if k == 0 and not self._witness:
            with suppress(Exception):  # By now it may hold what cannot be copied.
                self._witness = [copier(self._source)()]
        last = measurements[-1:].copy()
        inputs = self._source.step(k, measurements)
        for witness in self._witness:
            alone, together = _tried(witness, last, k), np.asarray(inputs)
            fit = _fits(alone, (1, self._inputs))
            fit = fit and _fits(together, (len(measurements), self._inputs))
            if fit and not _close(alone, together[-1:]):
                raise ValueError(
                    "step gives a trial another input in a batch than alone. "
                    "If it is written for one state, give it the attribute `batched = False`"
                )
        return inputs

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self._source, name)
        if name != "update":
            return found

        def update(**news: Any) -> None:
            for witness in self._witness:
                witness.update(**deepcopy(news))
            found(**news)

        return update

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_witness": []}
