"""The unknowns of the interior-point method.

A row's cone is z σ ≤ s, with s = z t standing in for its slack. On the central path of that cone,
λ s (1 − (z σ / s)²) is the barrier weight. A soft row's s is its slack plus an excess e, and
e (cap − λ) is the barrier weight too. So is Λ G.
"""

from typing import NamedTuple

from smpc.linalg import Array, Indices


class Factors(NamedTuple):
    """The factors of each working row's two products, or their relative changes."""

    pull: Array  # λ
    room: Array  # s
    unused: Array  # stands in for 1 − (z σ / s)²
    excess: Array  # e, which is 0 for a hard row
    spare: Array  # stands in for cap − λ, and is 1 for a hard row

    def products(self) -> float:
        return float(self.pull @ (self.room * self.unused) + self.excess @ self.spare)

    def moved(self, length: float, change: "Factors") -> "Factors":
        return Factors(*(x * (1 + length * dx) for x, dx in zip(self, change, strict=True)))


class Point(NamedTuple):
    """An iterate. Rows outside its working set have no pull."""

    rows: Indices  # ascending
    factors: Factors
    basis: Array  # a root of Λ
    terminal: Array  # stands in for G, which in that basis is this diagonal

    def products(self) -> float:
        """Their sum, which near the central path is the duality gap."""
        return self.factors.products() + self.terminal.sum()

    def pairs(self) -> int:
        return len(self.rows) + int((self.factors.excess > 0).sum()) + len(self.terminal)

    def barrier(self) -> float:
        return self.products() / self.pairs()
