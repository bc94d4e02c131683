"""What all controllers share that solve again through a window."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Generic, Protocol, Self, TypeVar

from numpy.typing import ArrayLike

from smpc.arguments import checks
from smpc.arguments.named import Named
from smpc.errors import InputError
from smpc.feedback.base import Feedback
from smpc.feedback.counts import Counts
from smpc.feedback.live import LONGEST_PLAN, require_endless
from smpc.feedback.news import News, Told
from smpc.linalg import Array, Indices
from smpc.lowering.changes import Effects
from smpc.lowering.lowered import Lowered
from smpc.problem.series import Columns
from smpc.problem.statement import carrying
from smpc.standard.program import Program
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
        # So few of a very long run's stages would fit that none is worth keeping.
        self._room = CACHE_BYTES * (window.endless or len(window.whole.A) <= LONGEST_PLAN)
        self.news: News | None = None
        self.forget()

    def build(self, k: int, program: Program, rows: slice) -> Stage:
        """The stage of step `k`, whose `program` has those `rows` of the whole one."""
        raise NotImplementedError

    def past_horizon(self) -> Self:
        """The schedule that takes over when a run that planned for its end goes on."""
        raise NotImplementedError

    def alike(self, k: int) -> int:
        """The first step that has the same stage as step `k`, if no series varies."""
        return self.window.start(k)

    def follow(self, news: News | None) -> None:
        self.news = news
        self.forget()

    def forget(self) -> None:
        self._cache: dict[int, Stage] = {}
        self._bytes = 0

    def __getitem__(self, k: int) -> Stage:
        news, window = self.news, self.window
        previews = news is not None and window.endless and news.varies
        key = k if previews else self.alike(k)
        if key not in self._cache:
            if self._cache and (previews or self._bytes > self._room):
                self._bytes -= self._cache.popitem()[1].nbytes
            seen = news.window_at(window, k) if news else window.at(window.start(k))
            self._cache[key] = self.build(key, *seen)
            self._bytes += self._cache[key].nbytes
        return self._cache[key]

    def __getstate__(self) -> dict[str, Any]:
        # Solvers hold addresses, and are quick to make again.
        return vars(self) | {"_cache": {}, "_bytes": 0}


Stages = TypeVar("Stages", bound=Schedule[Any])


class Receding(Feedback, Generic[Stages]):
    """A controller that takes in what becomes known, and goes on past the horizon where it can."""

    _at_start: Stages  # what each batch begins with
    _stages: Stages
    _counts: Counts
    _may_slide = False  # whether a nonlinear model is linearised wherever the run goes

    def __init__(self, lowered: Lowered) -> None:
        super().__init__(lowered)
        self._lasting = self._news = News(Effects(lowered))
        self._pending: Columns = {}

    @property
    def solves(self) -> dict[str, Indices]:
        """What became of the current batch's re-solves, as a `(trials,)` array for each count."""
        return self._counts.by_name

    def update(
        self,
        *,
        reference: Named | None = None,
        output_reference: Named | None = None,
        input_reference: Named | None = None,
        input_price: Named | None = None,
        state_price: Named | None = None,
        disturbance: Named | None = None,
        limits: Mapping[str, Mapping[str, Named]] | None = None,
    ) -> None:
        """Take in what has become known, between two steps. Plans and warm starts stay.

        Each value is one for all steps, or a series that begins at the next step and whose last row
        is held. A table by name leaves the other entries as they were. A new run, from step 0,
        forgets what was told after step 0. Bad input raises `InputError`, and changes nothing.

        Parameters
        ----------
        disturbance : optional
            Its forecast.
        limits : dict of dict, optional
            By a constraint's name, its new `lower`, `upper`, `b` or `radius`.

        Examples
        --------
        >>> controller.update(input_price=[0.3, 0.2], limits={"comfort": {"lower": {"air": 20}}})
        """
        given = {"reference": reference, "output_reference": output_reference, "limits": limits}
        given |= {"input_reference": input_reference, "input_price": input_price}
        given |= {"state_price": state_price, "disturbance": disturbance}
        self._pending |= self._news.effects.series.read(given)

    def set_reference(
        self,
        reference: Named | None = None,
        *,
        output_reference: Named | None = None,
        input_reference: Named | None = None,
    ) -> None:
        """Track other references from the next step on. They are given as for `Problem`.

        Unlike `update`'s they count from step 0, and hold for later runs too. Past the horizon, a
        function is called for the steps that the window sees, and a table's last row is held.
        """
        every = {"reference": reference, "output_reference": output_reference}
        every |= {"input_reference": input_reference}
        if not (given := {key: value for key, value in every.items() if value is not None}):
            raise InputError("reference", f"give at least one of {', '.join(every)}")
        problem, told = carrying(self._problem.replace(**given), self._problem.fixed), {}
        for key, value in given.items():
            table, first = getattr(problem, key), self._news.effects.series.parts[key].start
            for i, column in enumerate(table.T):
                later = partial(_entry, key, value, table.shape[1], i) if callable(value) else None
                told[first + i] = Told(0, column, later)
        self._problem, self._pending = (
            problem,
            {i: v for i, v in self._pending.items() if i not in told},
        )
        self._lasting, self._news = (
            News(n.effects, n.told | told) for n in (self._lasting, self._news)
        )

    def _begin_step(self, k: int) -> None:
        news = self._news if k else self._lasting
        if self._pending:
            news, self._pending = news.after(k, self._pending), {}
        self._news, self._lasting = news, self._lasting if k else news
        stages = self._stages if k else self._at_start
        needed = news if news.told or (stages.window.endless and news.varies) else None
        if stages.news is not needed:
            stages.follow(needed)

    def _push(self, k: int) -> Array | None:
        return None if (pushes := self._news.pushes(k, 1)) is None else pushes[0]

    def _moved_limits(self, k: int, rows: Indices) -> ArrayLike:
        if not self._news.touches("limits"):
            return 0.0
        return self._news.changes(k, 1)[0, self._news.effects.series.of_row[rows]]

    def _run_past_horizon(self, k: int) -> None:
        if k < 0 or not self._stages.window.endless:
            require_endless(self._problem, self._stages.window.length, k, self._may_slide)
            if k == self._k + 1:
                self._stages = self._stages.past_horizon()


def _entry(key: str, function: Any, size: int, i: int, k: int) -> float:
    return float(checks.vector(f"{key}({k})", function(k), size)[i])
