"""The signals that constraints and costs refer to, and their values along a trajectory."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smpc.arguments import limits
from smpc.errors import InputError
from smpc.linalg import Array, Indices, Mask, apply, product_without_dust
from smpc.models.linear import Model
from smpc.models.nonlinear import NonlinearModel, unknowns_of
from smpc.units import Units

KINDS = ("state", "input", "input_rate", "output")
# In joint rates and bounds these count as inputs, and the others as states.
INPUT_KINDS = ("input", "input_rate")


def names_of(model: Model, kind: str) -> tuple[str, ...]:
    """The names by which users refer to the entries of one kind of signal."""
    if kind == "output":
        return model.outputs.names if model.outputs else ()
    return model.state_names if kind == "state" else model.input_names


def steps_of(model: Model, kind: str) -> int:
    """How many steps it has, from step 0."""
    if kind == "output" and model.outputs:
        return len(model.outputs.C)
    return model.horizon + (kind == "state")


def delayed(inputs: Array, steps: Any, before: Array) -> Array:
    """`inputs (..., N, m)` so many `steps` later, for all or for each, after `before`."""
    late = np.empty_like(inputs)
    for i, lag in enumerate(np.broadcast_to(steps, len(before)).tolist()):
        late[..., :lag, i], late[..., lag:, i] = before[i], inputs[..., : inputs.shape[-2] - lag, i]
    return late


class Total(NamedTuple):
    """The running sum of weights_kᵀs_k, over one kind of signal s."""

    name: str
    kind: str
    weights: Array


@dataclass(frozen=True, eq=False)
class Signals:
    """One problem's signals side by side: states, inputs, then any rates, outputs and totals.

    Attributes
    ----------
    initial_input : (m,)
        The input before step 0, which also fills the delay.
    kinds : those of `KINDS` that the problem uses
    """

    model: Model
    initial_input: Array
    kinds: tuple[str, ...]
    totals: tuple[Total, ...]

    @classmethod
    def of(
        cls, model: Model, initial_input: Array, used: Collection[str], totals: Sequence[Total]
    ) -> "Signals":
        kinds = tuple(kind for kind in KINDS if kind in {"state", "input", *used})
        return cls(model, initial_input, kinds, tuple(totals))

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each kind lies. The totals are the kind "total"."""
        sizes = {kind: len(names_of(self.model, kind)) for kind in self.kinds}
        sizes |= {"total": len(self.totals)} if self.totals else {}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {kind: slice(end - sizes[kind], end) for kind, end in zip(sizes, ends, strict=True)}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of each column, such as "air", "Δsteer" or "Σ heater"."""
        return tuple(
            "Δ" * (kind == "input_rate") + name
            for kind in self.kinds
            for name in names_of(self.model, kind)
        ) + tuple(total.name for total in self.totals)

    @property
    def defined(self) -> Mask:
        """Which columns have a value at each step, `(N+1, columns)`."""
        defined = np.ones((self.model.horizon + 1, len(self.names)), bool)
        for kind in self.kinds:
            defined[steps_of(self.model, kind) :, self.columns[kind]] = False
        return defined

    def path(self, kind: str, states: Array, inputs: Array) -> Array:
        """One kind's values `(..., steps, size)`, along `states` and the commanded `inputs`."""
        if kind == "state":
            return states
        if kind == "input":
            return inputs
        if kind == "input_rate":
            return inputs - self.delayed(inputs, 1)
        if kind == "total":
            return np.stack([self._running(t, states, inputs) for t in self.totals], axis=-1)
        assert self.model.outputs is not None
        C, D, _ = self.model.outputs
        values = apply(C, states[..., : len(C), :])
        return values if D is None else values + apply(D, self.delayed(inputs, self.model.delay))

    def along(self, states: Array, inputs: Array) -> Array:
        """All the values, `(..., N+1, columns)`, with NaN where they are not `defined`."""
        values = np.full((*states.shape[:-1], len(self.names)), np.nan)
        for kind, columns in self.columns.items():
            path = self.path(kind, states, inputs)
            values[..., : path.shape[-2], columns] = path
        return values

    def delayed(self, inputs: Array, steps: Any) -> Array:
        """At each step, the input from that many `steps` before."""
        return delayed(inputs, steps, self.initial_input)

    def decided(self, steps: Indices, a: Array) -> Indices:
        """The last step whose input bears on each aᵀs_k. A row is on one kind of signal."""
        model, decided = self.model, np.full(len(a), -(2**30))
        for kind, rows in self._by_kind(steps, a):
            if kind in INPUT_KINDS:
                decided = np.where(rows.any(axis=1), steps, decided)
                continue
            on_states = rows != 0
            if kind == "output" and model.outputs:
                on_states = on_states @ model.outputs.C.any(axis=0)
                if (D := model.outputs.D) is not None:
                    for k in np.unique(steps[(steps < len(D)) & rows.any(axis=1)]):
                        own = np.flatnonzero(steps == k)
                        direct = product_without_dust(rows[own], D[k]) != 0
                        latest = np.where(direct, k - model.delays, decided[own, None])
                        decided[own] = np.maximum(decided[own], latest.max(axis=1))
            soonest = np.where(on_states, self._soonest, model.delays.max()).min(axis=1)
            decided = np.maximum(decided, steps - soonest - 1)
        return decided

    @cached_property
    def _soonest(self) -> Indices:
        """For each state, the least delay among the inputs that can ever move it."""
        model = self.model
        if isinstance(model, NonlinearModel) or not np.ptp(model.delays):
            return np.full(model.n_states, model.delays.min())
        links, reached = model.A.any(axis=0), model.B.any(axis=0)
        for _ in range(model.n_states):
            reached = reached | (np.matmul(links, reached))
        return np.where(reached, model.delays, model.delays.max()).min(axis=1)

    def sizes(self, units: Units, unmoved: float = 1.0) -> Array:
        """A typical size for each column. An output that nothing moves has the size `unmoved`."""
        sizes = {"state": units.states, "input": units.inputs, "input_rate": units.inputs}
        if "output" in self.kinds and self.model.outputs:
            C, D, _ = self.model.outputs
            reach = (np.abs(C) @ units.states).max(axis=0)
            reach += 0 if D is None else (np.abs(D) @ units.inputs).max(axis=0)
            sizes["output"] = np.where(reach > 0, reach, unmoved)
        sizes["total"] = np.array([(np.abs(t.weights) @ sizes[t.kind]).sum() for t in self.totals])
        return np.concatenate([sizes[kind] for kind in self.columns])

    def _by_kind(self, steps: Indices, a: Array) -> Iterator[tuple[str, Array]]:
        """The parts of the rows `a` on each kind, with a total's latest term in its place."""
        for kind in self.kinds:
            yield kind, a[:, self.columns[kind]]
        for i, (_, kind, weights) in enumerate(self.totals):
            share = a[:, self.columns["total"].start + i, None]
            yield kind, share * weights[steps.clip(None, len(weights) - 1)]

    def _running(self, total: Total, states: Array, inputs: Array) -> Array:
        terms = np.zeros(states.shape[:-1])
        path = self.path(total.kind, states, inputs)
        terms[..., : path.shape[-2]] = (total.weights * path).sum(axis=-1)
        return terms.cumsum(axis=-1)


def hidden_counts(signals: Signals) -> tuple[int, int, int]:
    """How many hidden states the disturbance, the past inputs and the sums take, within limits."""
    model = signals.model
    N, n, m = model.B.shape
    unknown = len(causes.unknown) if (causes := unknowns_of(model)) else 0
    counts = (
        unknown,
        m * max(model.delays.max(), "input_rate" in signals.kinds),
        len(signals.totals),
    )
    if any(counts):
        fields = "disturbance", "delay" if model.delay else "constraints", "constraints"
        field, size = fields[int(np.argmax(counts))], n + sum(counts)
        if size > limits.MAX_DIMENSION:
            cause = f"needs {sum(counts):,} hidden states beside the plant's {n}"
            raise InputError(field, f"{cause}, and the limit is {limits.MAX_DIMENSION} in all")
        limits.check_entries(field, N, max(size, len(signals.names)), size)
    return counts
