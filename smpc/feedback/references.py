"""References that change during a run, which may go on past the horizon."""

from typing import Any

import numpy as np

from smpc.arguments import checks
from smpc.errors import InputError
from smpc.linalg import Array
from smpc.lowering.lowered import Lowered
from smpc.lowering.to_program import with_costs
from smpc.problem.costs import Term
from smpc.problem.statement import carrying, terms_of
from smpc.standard.program import Program
from smpc.standard.window import Window

_KEYS = {"state": "reference", "input": "input_reference", "output": "output_reference"}


class References:
    """Those of a controller that was `built` for a problem, and has been `given` others since.

    A function goes on past the horizon, and a table's last row is held.

    Attributes
    ----------
    problem : Problem
        With these references over its horizon.
    vary : bool
        Whether they may differ from step to step.
    """

    def __init__(self, built: Lowered, **given: Any) -> None:
        self._built, self._given = built, given
        problem = built.problem
        self.problem = carrying(problem.replace(**given), problem.fixed) if given else problem
        tables = (getattr(self.problem, key) for key in given)
        self.vary = any(map(callable, given.values())) or any((t != t[0]).any() for t in tables)

    def changed(self, **references: Any) -> "References":
        """With those of `references` that are not None."""
        given = {key: value for key, value in references.items() if value is not None}
        if not given:
            raise InputError("reference", f"give at least one of {', '.join(references)}")
        return References(self._built, **self._given | given)

    def on(self, program: Program) -> Program:
        """The built problem's `program`, with these references."""
        return self._with(program, terms_of(self.problem))

    def seen_from(self, k: int, window: Window) -> Window:
        """An endless `window` with the references from step `k` on. Beyond it, the last is held."""
        ahead, held, start = [], [], window.start(k)
        for term in terms_of(self.problem):
            values = self._values(term, range(k, k + window.length + 1))
            offsets = (np.arange(len(term.reference)) - start).clip(0, window.length)
            ahead.append(term._replace(reference=values[offsets]))
            held.append(term._replace(reference=values[0 * offsets - 1]))
        whole, beyond = (self._with(window.whole, terms) for terms in (ahead, held))
        return Window(whole, window.length, True, beyond)

    def _with(self, program: Program, terms: list[Term]) -> Program:
        return with_costs(self._built.problem, self._built.long, program, terms)

    def _values(self, term: Term, steps: range) -> Array:
        key, (count, size) = _KEYS.get(term.kind, ""), term.reference.shape
        values, function = term.reference[np.minimum(steps, count - 1)], self._given.get(key)
        if callable(function):
            for k in range(max(steps.start, count), steps.stop):
                values[k - steps.start] = checks.vector(f"{key}({k})", function(k), size)
        return values
