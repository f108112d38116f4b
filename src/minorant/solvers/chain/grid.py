"""Integers in place of phases, so that rounding never decides whether a pair is on a kink.

A minimizer is a tree of kinks, so its phases are mu w - nu with |mu| < N M, for N parabolas and
the reach M. A fraction p/q that orders all those numbers as w does has the same minimizing tree.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.forms.chain.coupling import Staircase
from minorant.forms.chain.form import ChainForm
from minorant.solvers.interior import Stop


@dataclass(frozen=True, eq=False)
class Run:
    """Phases, and the slope beta of the pair energy for each pair."""

    phases: Floats
    subgradient: Floats
    iterations: int | None
    stop: Stop


@dataclass(frozen=True, eq=False)
class Grid:
    """Phases in units of 1/`size`. The kink of order n, with its jump, is at n p modulo `size`.

    `drift` is w - p/q.
    """

    size: int
    drift: float
    positions: Integers
    orders: Integers
    jumps: Floats

    @classmethod
    def of(cls, form: ChainForm) -> "Grid":
        coupling = form.coupling
        spacing = coupling.spacing % 1
        p, q = stand_in(spacing, finest(form)).as_integer_ratio()
        orders = coupling.orders[coupling.kinked]
        positions = np.array([n * p % q for n in orders.tolist()], dtype=np.int64)
        rank = np.argsort(positions)
        drift = float(spacing - Fraction(p, q))
        return cls(q, drift, positions[rank], orders[rank], coupling.jumps[rank])

    @property
    def slope(self) -> Staircase:
        return Staircase.of(self.positions, self.jumps, self.size)

    def phases(self, cells: Integers) -> Floats:
        """The phases, from 0, for the true spacing."""
        cells = cells - cells[0]
        if self.drift == 0:
            return cells / self.size
        cells, multiples = self._linked(cells)
        return np.maximum.accumulate(np.clip(cells / self.size + multiples * self.drift, 0, 1))

    def _linked(self, cells: Integers) -> tuple[Integers, Integers]:
        """The cells joined into a tree of kinks, and each one's multiple mu of the spacing.

        Those not yet joined to the first rise together until one is. At a minimizer no force
        resists that, or they would have been joined already.
        """
        kinks, orders = self.slope.kinks, np.pad(self.orders, 1)
        cells, loose, newest = cells.copy(), np.arange(1, len(cells)), 0
        multiples, distance = np.zeros_like(cells), np.full(len(loose), self.size)
        while len(loose):
            apart = (cells[loose] - cells[newest]) % self.size
            above = kinks.searchsorted(apart)
            closer = kinks[above] - apart < distance
            distance[closer] = (kinks[above] - apart)[closer]
            multiples[loose[closer]] = multiples[newest] + orders[above[closer]]
            nearest = distance.argmin()
            cells[loose] += distance[nearest]
            newest = loose[nearest]
            loose, distance = (
                np.delete(loose, nearest),
                np.delete(distance - distance[nearest], nearest),
            )
        return cells, multiples


def finest(form: ChainForm) -> int:
    """The multiples of the spacing that a grid must keep in order. Its size is at most twice it."""
    return min(form.coupling.spacing.denominator, (form.size + 2) * form.coupling.reach)


def stand_in(spacing: Fraction, limit: int) -> Fraction:
    """The spacing if its denominator is within the limit, or else the first mediant beyond it.

    No fraction with a denominator within the limit lies between the two.
    """
    if spacing.denominator <= limit:
        return spacing
    (p0, q0), (p1, q1), rest = (0, 1), (1, 0), spacing
    while True:
        term = rest.numerator // rest.denominator
        if q0 + term * q1 > limit:
            term = (limit - q0) // q1 + 1
            return Fraction(p0 + term * p1, q0 + term * q1)
        (p0, q0), (p1, q1) = (p1, q1), (p0 + term * p1, q0 + term * q1)
        rest = 1 / (rest - term)
