"""What all controllers share that solve again through a window."""

from __future__ import annotations

from typing import Any, Generic, Protocol, Self, TypeVar

from smpc.arguments.named import Named
from smpc.feedback.base import Feedback
from smpc.feedback.counts import Counts
from smpc.feedback.live import require_endless
from smpc.feedback.references import References
from smpc.linalg import Indices
from smpc.lowering.lowered import Lowered
from smpc.standard.window import Window

# Stages are kept for later batches while they take less than this.
CACHE_BYTES = 200_000_000


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Stage = TypeVar("Stage", bound=Sized)


class Schedule(Generic[Stage]):
    """Each step's stage, which all trials share. It is built when it is first asked for."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self._previews: References | None = None
        self.forget()

    def build(self, window: Window, k: int) -> Stage:
        raise NotImplementedError

    def past_horizon(self) -> Self:
        """The schedule that takes over when a run that planned for its end goes on."""
        raise NotImplementedError

    def alike(self, k: int) -> int:
        """The first step that has the same stage as step `k`."""
        return self.window.start(k)

    def follow(self, references: References) -> None:
        length, endless = self.window.length, self.window.endless
        self.window = Window(references.on(self.window.whole), length, endless)
        self._previews = references if endless and references.vary else None
        self.forget()

    def forget(self) -> None:
        self._cache: dict[int, Stage] = {}
        self._bytes = 0

    def __getitem__(self, k: int) -> Stage:
        k = k if self._previews else self.alike(k)
        if k not in self._cache:
            if self._cache and (self._previews or self._bytes > CACHE_BYTES):
                self._bytes -= self._cache.popitem()[1].nbytes
            window = self._previews.seen_from(k, self.window) if self._previews else self.window
            self._cache[k] = self.build(window, k)
            self._bytes += self._cache[k].nbytes
        return self._cache[k]

    def __getstate__(self) -> dict[str, Any]:
        # Solvers hold addresses, and are quick to make again.
        return vars(self) | {"_cache": {}, "_bytes": 0}


Stages = TypeVar("Stages", bound=Schedule[Any])


class Receding(Feedback, Generic[Stages]):
    """A controller that takes new references, and goes on past the horizon where it can."""

    _at_start: Stages  # what each batch begins with
    _stages: Stages
    _counts: Counts

    def __init__(self, lowered: Lowered) -> None:
        super().__init__(lowered)
        self._references = References(lowered)

    @property
    def solves(self) -> dict[str, Indices]:
        """What became of the current batch's re-solves, as a `(trials,)` array for each count."""
        return self._counts.by_name

    def set_reference(
        self,
        reference: Named | None = None,
        *,
        output_reference: Named | None = None,
        input_reference: Named | None = None,
    ) -> None:
        """Track other references from the next step on. They are given as for `Problem`.

        The plans, gains and warm starts stay, and nothing is solved. Past the horizon, a function
        is called for the steps that the window sees, and a table's last row is held.
        """
        others = {"output_reference": output_reference, "input_reference": input_reference}
        self._references = self._references.changed(reference=reference, **others)
        self._problem = self._references.problem
        for stages in {self._at_start, self._stages}:
            stages.follow(self._references)

    def _run_past_horizon(self, k: int) -> None:
        if k < 0 or not self._stages.window.endless:
            require_endless(self._problem, self._stages.window.length, k)
            if k == self._k + 1:
                self._stages = self._stages.past_horizon()
                if self._references.vary:
                    self._stages.follow(self._references)
