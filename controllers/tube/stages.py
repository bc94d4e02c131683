"""A tube of given gains: the QP of each step, and the terminal set that ends its window."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from controllers.tube.design import on_target
from controllers.tube.qp import Limits, NominalQP, Terminal
from controllers.tube.terminal_set import EFFORTS, NoTerminalSet, Regulator, TerminalSet
from controllers.tube.width import Widths, lasting_widths
from smpc import InfeasibleError
from smpc.feedback.news import News
from smpc.feedback.receding import Schedule
from smpc.linalg import Array, Indices, apply
from smpc.lowering.lowered import Lowered
from smpc.standard.program import Program, Status, pick
from smpc.standard.window import Window


class Design(NamedTuple):
    """What is fixed before a run."""

    lowered: Lowered
    gains: Array
    lasting_gain: Array  # for the steps past the horizon
    limits: Limits
    start: Array
    path: Array  # a nominal path from there that meets the limits over the whole horizon


class Stage(NamedTuple):
    """One step's QP, its gains, and where its multipliers lie among the whole run's."""

    program: Program
    gains: Array
    qp: NominalQP
    duals: Indices

    @property
    def nbytes(self) -> int:
        return self.qp.nbytes


class Stages(Schedule[Stage]):
    """What all trials share, from step `first` on.

    Attributes
    ----------
    start, first_path, first_duals
        The first nominal state and window, which every trial starts from.
    set : TerminalSet or None
    lacking : str or None
        Why a sliding window has no terminal set.
    widths : Widths or None
        Those of an endless window.
    """

    set: TerminalSet | None = None
    lacking: str | None = None
    widths: Widths | None = None

    def __init__(self, design: Design, window: Window, first: int = 0) -> None:
        super().__init__(window)
        self._design, self._first, rows = design, first, window.whole.rows
        self.start, self._horizon = design.start, len(design.gains)
        if window.endless:
            a = rows.a[rows.step == self._horizon - 1]
            self.widths = lasting_widths(design.lowered.long, a, design.gains, design.lasting_gain)
        if window.length < self._horizon:
            self.first_path, duals = self._start_sliding()
        else:
            self.first_path, duals = design.path, self._start_with(None)[2]
        self.first_duals = np.zeros(self.duals)
        self.first_duals[self[first].duals] = duals
        self._untold = self.set, self.lacking, self.first_duals

    @property
    def duals(self) -> int:
        """How many multipliers the whole run has."""
        whole = self.window.whole
        return whole.noise[:, 0].size + len(whole.rows.b) + (len(self.set.h) if self.set else 0)

    def alike(self, k: int) -> int:
        return min(k, len(self.widths.sigma) - 1) if self.widths else k

    def build(self, k: int, program: Program, rows: slice) -> Stage:
        design, window, start = self._design, self.window, self.window.start(k)
        (N, n, _), p = window.whole.B.shape, len(design.limits.b)
        stop, limits = start + len(program.A), pick(design.limits, rows)._replace(b=program.rows.b)
        gains = np.tile(design.lasting_gain, (stop - start, 1, 1))
        gains[: max(N - k, 0)] = design.gains[k : k + stop - start]
        if self.widths and k > start:
            sigma, steps = self.widths.sigma, window.whole.rows.step
            # Every step has the same rows, so each is known by its place from its step's end.
            places = np.arange(p)[rows] - np.searchsorted(steps, steps[rows], side="right")
            limits = limits._replace(
                sigma=sigma[(k + program.rows.step).clip(0, len(sigma) - 1), places]
            )
        terminal, at = self._terminal(program, stop), N * n + p + (n if stop < N else 0)
        # The run's multipliers are those of its dynamics, half-spaces, target and terminal set.
        duals = np.r_[
            start * n : stop * n, N * n + rows.start : N * n + rows.stop, at : at + len(terminal.G)
        ]
        return Stage(program, gains, NominalQP(program, gains, limits, terminal), duals)

    def past_horizon(self) -> "Stages":
        design, window = self._design, Window(self.window.whole, self.window.length, True)
        end = design.path[-1, -len(design.start) :]
        return Stages(design._replace(start=end), window, self._horizon)

    def next_step(self, k: int, z: Array, theta: Array) -> Array:
        """[v; z⁺] at step `k` of the horizon, under the law that holds beyond a window."""
        if self.set:
            v = apply(self.set.gain, z) + self.set.offset + apply(self.set.L, theta)
        else:
            law, at = self.window.cost_to_go, self.window.tail(k)
            v = apply(law.gains[at], z) + law.offsets[at]
        whole = self.window.whole
        return np.hstack([v, apply(whole.A[k], z) + apply(whole.B[k], v) + whole.c[k]])

    def follow(self, news: News | None) -> None:
        """The terminal set can move with the cost, but not with a forecast or a limit."""
        self.set, self.lacking, self.first_duals = self._untold
        super().follow(news)
        if news and self.set and news.moves(self.window.endless, "disturbance", "limits"):
            self.set, self.lacking = None, "its forecast or its limits change"
        elif news and self.set:
            self.set, self.lacking = self._movable
        if news:
            self.first_duals = np.zeros(self.duals)

    @cached_property
    def _movable(self) -> tuple[TerminalSet | None, str | None]:
        try:
            return self._regulator.terminal_set(self._effort, movable=True), None
        except NoTerminalSet as reason:
            return None, str(reason)

    def _start_sliding(self) -> tuple[Array, Array]:
        """Take the first terminal set that the window can reach, or none if none exists."""
        window, statuses = self.window, []
        try:
            self._regulator = Regulator(self._design.lowered, window.whole, *self._lasting_rows())
            for self._effort in EFFORTS:
                status, path, duals = self._start_with(self._regulator.terminal_set(self._effort))
                if status == Status.SOLVED:
                    return path, duals
                statuses.append(status)
        except NoTerminalSet as reason:
            self.lacking = str(reason)
        if statuses:
            if Status.FAILED not in statuses and not self._first:
                cause = f"a window of {window.length} is too short to reach a terminal set"
                raise InfeasibleError(f"Infeasible for the tube: {cause}.")
            self.lacking = "no path was found that reaches one"
        return self._start_with(None)[1:]

    def _lasting_rows(self) -> tuple[Array, Array]:
        """The half-spaces that are not soft, and their bounds, at all the steps after a window."""
        rows, limits = self.window.whole.rows, self._design.limits
        later = rows.step >= self.window.length
        if self.widths:
            later, sigma = rows.step == self._horizon - 1, limits.sigma.copy()
            seen = min(self._first + self.window.length, len(self.widths.sigma) - 1)
            sigma[later] = self.widths.sigma[seen:].max(axis=0)
            limits = limits._replace(sigma=sigma)
        later &= np.isinf(limits.cap)
        return rows.a[later], limits.bound[later]

    def _start_with(self, terminal: TerminalSet | None) -> tuple[Status, Array, Array]:
        self.set = terminal
        self.forget()
        stage = self[self._first]
        return stage.qp.start(self._design.start, self._design.path[: len(stage.gains)])

    def _terminal(self, program: Program, stop: int) -> Terminal:
        if self.set and stop < self._horizon:
            return Terminal(self.set.G, np.full(len(self.set.h), -np.inf), self.set.h, self.set.H)
        return on_target(program)
