"""A tube of given gains: the QP of each step, and the terminal set that ends its window."""

from typing import Any, NamedTuple

import numpy as np

from controllers.tube.design import on_target, require_solved, tighten
from controllers.tube.qp import NominalQP, Terminal
from controllers.tube.terminal_set import EFFORTS, NoTerminalSet, Regulator, TerminalSet
from smpc import Problem
from smpc.linalg import Array, Indices, Mask, apply
from smpc.standard.program import Program, Status, pick
from smpc.standard.window import Window


class Stage(NamedTuple):
    """One step's QP, its gains, and where its multipliers lie among the whole run's."""

    program: Program
    gains: Array
    qp: NominalQP
    duals: Indices


class Stages:
    """What all trials share. The rows `firm` are held to even if they are soft.

    Attributes
    ----------
    first_path, first_duals
        The first window's solution from the initial mean, which every trial starts from.
    set : TerminalSet or None
    lacking : str or None
        Why a sliding window has no terminal set.
    """

    set: TerminalSet | None = None
    lacking: str | None = None

    def __init__(self, problem: Problem, window: Window, gains: Array, firm: Mask) -> None:
        self.window, self.gains, self._problem = window, gains, problem
        limits = tighten(problem, gains)
        self._limits = limits._replace(cap=np.where(firm, np.inf, limits.cap))
        self._cache: dict[int, Stage] = {}
        if window.length < problem.horizon:
            status, self.first_path, duals = self._start_sliding()
            require_solved(
                status, f"a window of {window.length} is too short to reach a terminal set"
            )
        else:
            _, self.first_path, duals = self._start_with(None)
        self.first_duals = np.zeros(self.duals)
        self.first_duals[self[0].duals] = duals

    @property
    def duals(self) -> int:
        """How many multipliers the whole run has."""
        whole = self.window.whole
        return whole.noise[:, 0].size + len(whole.rows.b) + (len(self.set.h) if self.set else 0)

    def __getitem__(self, k: int) -> Stage:
        start = self.window.start(k)
        if start not in self._cache:
            program, rows = self.window.at(start)
            (N, n, _), p = self.window.whole.B.shape, len(self._limits.bound)
            stop = start + len(program.A)
            terminal, at = self._terminal(program, stop), N * n + p + (n if stop < N else 0)
            qp = NominalQP(program, self.gains[start:stop], pick(self._limits, rows), terminal)
            # The run's multipliers are those of its dynamics, half-spaces, target and terminal set.
            duals = np.r_[
                start * n : stop * n,
                N * n + rows.start : N * n + rows.stop,
                at : at + len(terminal.G),
            ]
            self._cache[start] = Stage(program, self.gains[start:stop], qp, duals)
        return self._cache[start]

    def next_step(self, k: int, z: Array, theta: Array) -> Array:
        """[v; z⁺] at step `k` of the horizon, under the law that holds beyond a window."""
        if self.set:
            v = apply(self.set.gain, z) + self.set.offset + apply(self.set.L, theta)
        else:
            law, at = self.window.cost_to_go, self.window.tail(k)
            v = apply(law.gains[at], z) + law.offsets[at]
        return np.hstack([v, drift(self.window.whole, k, z, v)])

    def follow(self, whole: Program) -> None:
        """Take on the references of `whole`. From now on the terminal set can move to them."""
        if self.set and not self.set.H.shape[1]:
            try:
                self.set = self._regulator.terminal_set(self._effort, movable=True)
            except NoTerminalSet as reason:
                self.set, self.lacking = None, str(reason)
        self.window, self._cache = Window(whole, self.window.length, self.window.endless), {}
        self.first_duals = np.zeros(self.duals)

    def _start_sliding(self) -> tuple[Status, Array, Array]:
        """Take the first terminal set that the window can reach, or none if none exists."""
        first, window = None, self.window
        try:
            self._regulator = Regulator(self._problem, window.whole, self._limits, window.length)
            for effort in EFFORTS:
                first, self._effort = self._start_with(self._regulator.terminal_set(effort)), effort
                if first[0] == Status.SOLVED:
                    break
        except NoTerminalSet as reason:
            self.lacking = None if first else str(reason)
        return first or self._start_with(None)

    def _start_with(self, terminal: TerminalSet | None) -> tuple[Status, Array, Array]:
        self.set, self._cache = terminal, {}
        return self[0].qp.start(self._problem._augmented.initial_mean)

    def _terminal(self, program: Program, stop: int) -> Terminal:
        if self.set and stop < self._problem.horizon:
            return Terminal(self.set.G, np.full(len(self.set.h), -np.inf), self.set.h, self.set.H)
        return on_target(program)

    def __getstate__(self) -> dict[str, Any]:
        # OSQP's factorisations do not pickle, and are quick to make again.
        return vars(self) | {"_cache": {}}


def drift(program: Program, k: int, z: Array, v: Array) -> Array:
    return apply(program.A[k], z) + apply(program.B[k], v) + program.c[k]
