"""The part of a program that a controller looks at from each step."""

from functools import cached_property

import numpy as np

from smpc.linalg import Array, pseudo_inverse, runs, triangular_root
from smpc.standard.lq import CostToGo, cost_to_go, spread_cost_to_go
from smpc.standard.program import Program, Rows, pick


class Window:
    """Looks `length` steps ahead, or to the end of the horizon if that is None.

    An `endless` window never sees the end. It stops moving just short of it, where the filter has
    settled, and its terminal cost is always the longest that the horizon gives. That cost is of
    the program `beyond`, if one is given.
    """

    def __init__(
        self,
        whole: Program,
        length: int | None,
        endless: bool = False,
        beyond: Program | None = None,
    ) -> None:
        self.whole, self.endless, self.beyond = whole, endless, beyond or whole
        self._priced, self._order = bool(whole.price.any()), 2 * whole.rows.step + whole.rows.direct
        self.length = len(whole.A) if length is None else length

    def start(self, k: int) -> int:
        """Where in the horizon the window of step `k` begins."""
        return min(k, len(self.whole.A) - self.length - 1) if self.endless else k

    def tail(self, k: int) -> int:
        """Which step's cost-to-go applies at step `k` of the horizon."""
        return 0 if self.endless else k

    @cached_property
    def cost_to_go(self) -> CostToGo:
        return cost_to_go(self.beyond)

    @cached_property
    def spread_cost_to_go(self) -> CostToGo:
        same = np.array_equal(self.whole.mean_root, self.whole.spread_root)
        return self.cost_to_go if same else spread_cost_to_go(self.whole)

    @cached_property
    def memory(self) -> int:
        """After how many steps a series ceases to bear on the cost-to-go."""
        program, gains, N = self.beyond, self.cost_to_go.gains, len(self.whole.A)
        if len(runs(program.A, program.B, program.mean_root[:-1])[0]) > 1:
            return N
        sizes, steps = program.units.states, 1
        power = (program.A[0] + program.B[0] @ gains[0]) * sizes / sizes[:, None]
        while steps < N and 1e-10 < np.abs(power).max() < 1e50:
            power, steps = power @ power, 2 * steps
        return min(steps, N) if np.abs(power).max() < 1 else N

    def at(
        self, start: int, slope: Array | None = None, priced: bool = False
    ) -> tuple[Program, slice]:
        """The program from a known state at step `start`, and which half-spaces it keeps.

        The known state is not constrained. A window that stops short of the horizon has the LQ
        cost-to-go as its terminal cost, and no terminal constraints. Changed series may add a
        `slope` to that, and bring prices.
        """
        whole, (N, n, m) = self.whole, self.whole.B.shape
        stop = min(start + self.length, N)
        kept = slice(*np.searchsorted(self._order, [2 * start + 1, 2 * stop + 1]).tolist())
        rows, steps, states = pick(whole.rows, kept), slice(start, stop), slice(start, stop + 1)
        part = Program(
            A=whole.A[steps],
            B=whole.B[steps],
            c=whole.c[steps],
            noise=whole.noise[states].copy(),
            mean_root=whole.mean_root[states].copy(),
            spread_root=whole.spread_root[states].copy(),
            centre=whole.centre[states].copy(),
            price=whole.price[states].copy(),
            extra_cost=whole.extra_cost[states],
            rows=Rows(rows.step - start, *rows[1:]),
            pinned=whole.pinned if stop == N else np.empty(0, np.int64),
            target=whole.target if stop == N else np.empty(0),
            whitening=whole.whitening if stop == N else np.empty((0, n)),
            units=whole.units,
            origin=whole.origin._replace(states=whole.origin.states[states]),
            grain=whole.grain,
        )
        part.noise[0] = 0
        if stop < N:
            for last in (part.mean_root, part.spread_root, part.centre, part.price):
                last[-1] = 0
            tail = self.tail(stop)
            P, q = self.cost_to_go.P[tail], self.cost_to_go.q[tail]
            q = q if slope is None else q + slope
            L, least = triangular_root(P), -pseudo_inverse(P) @ q
            part.mean_root[-1, m:, m:], part.centre[-1, m:] = L, L.T @ least
            # A price leaves a slope in directions where P is flat.
            part.price[-1, m:] = 2 * (q + P @ least) * (priced or self._priced)
            part.spread_root[-1, m:, m:] = triangular_root(self.spread_cost_to_go.P[tail])
        return part, kept


def frozen(program: Program, k: int) -> Program:
    """`program` with the dynamics of its step `k` at every step."""
    steps = np.full(len(program.A), k)
    return program._replace(A=program.A[steps], B=program.B[steps], c=program.c[steps])
