"""Polynomials in barycentric coordinates and jets, whose coefficients differ from cell to cell.

This is the integrand before it meets an element. A coefficient is a number, or an array with one
number for each simplex.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from minorant.numerics.intervals import WHOLE, Interval, exactly, whole_power
from minorant.proof.cellwise.bernstein import Net, choices, interval, multinomial

_PIECES = 4096  # into which a box is cut, in all, to bound a polynomial on it


class Factor(NamedTuple):
    """A derivative of field number `field`. With field -1, the barycentric coordinate `orders`."""

    field: int
    orders: tuple[int, ...]

    @property
    def order(self) -> int:
        return sum(self.orders)


Monomial = tuple[Factor, ...]
#: The range of each jet that has one.
Ranges = Mapping[Factor, Interval]


def barycentric(corner: int) -> Factor:
    return Factor(-1, (corner,))


class Polynomial:
    """A sum of terms. Like ones are added up."""

    def __init__(self, terms: Iterable[tuple[Monomial, Any]] = ()) -> None:
        self.terms: dict[Monomial, Any] = {}
        for monomial, number in terms:
            own = self.terms.get(monomial)
            self.terms[monomial] = number if own is None else own + number

    @classmethod
    def of(cls, *factors: Factor, times: Any = None) -> "Polynomial":
        return cls([(tuple(sorted(factors)), arb(1) if times is None else times)])

    @classmethod
    def from_net(cls, net: Net, corners: tuple[int, ...]) -> "Polynomial":
        pairs = zip(choices(net.corners, net.degree), net.ordinates.T, strict=True)
        return cls(
            (tuple(barycentric(corners[k]) for k in choice), own * arb(multinomial(choice)))
            for choice, own in pairs
        )

    @classmethod
    def sum(cls, parts: Iterable["Polynomial"]) -> "Polynomial":
        return cls(term for part in parts for term in part.terms.items())

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.sum([self, other])

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other * -1

    def __mul__(self, other: Any) -> "Polynomial":
        if not isinstance(other, Polynomial):
            return Polynomial((monomial, own * other) for monomial, own in self.terms.items())
        pairs = itertools.product(self.terms.items(), other.terms.items())
        return Polynomial((tuple(sorted(m + n)), a * b) for (m, a), (n, b) in pairs)

    @property
    def factors(self) -> list[Factor]:
        return sorted({factor for monomial in self.terms for factor in monomial})

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    def derivative(self, factor: Factor) -> "Polynomial":
        return Polynomial(
            (m[: m.index(factor)] + m[m.index(factor) + 1 :], own * m.count(factor))
            for m, own in self.terms.items()
            if factor in m
        )

    def substituted(self, table: Mapping[Factor, "Polynomial"]) -> "Polynomial":
        products: dict[Monomial, Polynomial] = {(): Polynomial.of()}

        def product(factors: Monomial) -> Polynomial:
            if factors not in products:
                products[factors] = product(factors[:-1]) * table[factors[-1]]
            return products[factors]

        return Polynomial.sum(
            product(tuple(f for f in monomial if f in table))
            * Polynomial.of(*(f for f in monomial if f not in table), times=own)
            for monomial, own in self.terms.items()
        )

    def range(self, ranges: Ranges) -> Interval:
        """Of one with plain numbers as coefficients, by the mean value form on many small boxes."""
        boxes = {factor: ranges.get(factor, WHOLE) for factor in self.factors}
        if not boxes or not all(np.isfinite(box.magnitude) for box in boxes.values()):
            return self._natural(boxes).or_whole()
        # About the centre of the box, the terms cancel least.
        centres = {factor: float(box.middle) for factor, box in boxes.items()}
        shifts = {f: Polynomial.of(f) + Polynomial.of(times=arb(c)) for f, c in centres.items()}
        centred, count = self.substituted(shifts), math.ceil(_PIECES ** (1 / len(boxes)))
        moved = (box - centres[factor] for factor, box in boxes.items())
        cuts = [np.linspace(box.low, box.high, count + 1) for box in moved]
        lows, highs = (np.meshgrid(*(c[part] for c in cuts)) for part in (np.s_[:-1], np.s_[1:]))
        pieces = dict(zip(boxes, map(Interval, lows, highs), strict=True))
        middles = {f: exactly(np.clip(p.middle, p.low, p.high)) for f, p in pieces.items()}
        found, plain = centred._natural(middles), centred._natural(pieces)
        for factor, piece in pieces.items():
            found += centred.derivative(factor)._natural(pieces) * (piece - middles[factor])
        low, high = np.fmax(found.low, plain.low), np.fmin(found.high, plain.high)
        return Interval(low.min(), high.max()).or_whole()

    def _natural(self, boxes: Ranges) -> Interval:
        total = exactly(0)
        for monomial, number in self.terms.items():
            total += interval(number) * monomial_range(monomial, boxes)
        return total


def monomial_range(monomial: Monomial, ranges: Ranges) -> Interval:
    powers = (whole_power(ranges.get(f, WHOLE), k) for f, k in Counter(monomial).items())
    return math.prod(powers, start=exactly(1))


def is_limited(factor: Factor, ranges: Ranges) -> bool:
    return bool(np.isfinite(ranges.get(factor, WHOLE).magnitude))
