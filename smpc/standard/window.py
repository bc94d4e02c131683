"""The part of a program that a controller looks at from each step."""

from functools import cached_property

import numpy as np

from smpc import checks
from smpc.linalg import pseudo_inverse, triangular_root
from smpc.standard.lq import CostToGo, cost_to_go
from smpc.standard.program import Program, Rows, pick
from smpc.units import Units


class Window:
    """Looks `length` steps ahead, or to the end of the horizon if that is None."""

    def __init__(self, whole: Program, length: int | None) -> None:
        self.whole = whole
        self.length = len(whole.A) if length is None else checks.whole_number("window", length, 1)

    @cached_property
    def cost_to_go(self) -> CostToGo:
        return cost_to_go(self.whole)

    def at(self, start: int) -> tuple[Program, slice]:
        """The program from a known state at step `start`, and which half-spaces it keeps.

        The known state is not constrained. A window that stops short of the horizon has the LQ
        cost-to-go as its terminal cost, and no terminal constraints.
        """
        whole, (N, n, _) = self.whole, self.whole.B.shape
        stop = min(start + self.length, N)
        order = 2 * whole.rows.step + whole.rows.a[:, n:].any(axis=1)
        kept = slice(*np.searchsorted(order, [2 * start + 1, 2 * stop + 1]).tolist())
        rows, steps, states = pick(whole.rows, kept), slice(start, stop), slice(start, stop + 1)
        # Copies, since arrays that were pickled may be read-only, and Numba would compile anew.
        part = Program(
            A=whole.A[steps].copy(),
            B=whole.B[steps].copy(),
            c=whole.c[steps].copy(),
            noise=whole.noise[states].copy(),
            Q_root=whole.Q_root[states].copy(),
            R_root=whole.R_root[steps].copy(),
            reference=whole.reference[states].copy(),
            extra_cost=whole.extra_cost[states].copy(),
            rows=Rows(rows.step - start, *(column.copy() for column in rows[1:])),
            target=whole.target.copy() if stop == N else np.empty(0),
            whitening=whole.whitening.copy() if stop == N else np.empty((0, n)),
            units=Units(*(sizes.copy() for sizes in whole.units)),
        )
        part.noise[0] = 0
        if stop < N:
            P, q = self.cost_to_go.P[stop], self.cost_to_go.q[stop]
            part.Q_root[-1], part.reference[-1] = triangular_root(P), -pseudo_inverse(P) @ q
        return part, kept
