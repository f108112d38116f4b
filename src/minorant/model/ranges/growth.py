"""Bounds on an expression all the way to infinity.

Each variable is t times a direction that lies in a range, for every t >= R >= 1. The expression
is enclosed between two terms a t^k. In plain intervals p^4 - p^2 is infinity minus infinity.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from minorant.model.ranges.rules import function_range
from minorant.model.ranges.walk import Walk
from minorant.numerics import elementary, intervals
from minorant.numerics.intervals import WHOLE, ZERO, Interval, exactly, outward

_MARGIN = 1e-14  # for the rounding of one operation
_SERIES = 24  # exp(s) is at least this term of its series
_NO_ORDER = -1e6


class Term(NamedTuple):
    """factor * t^order."""

    factor: Any
    order: Any

    def negated(self) -> "Term":
        return Term(-self.factor, self.order)

    def where(self, condition: Any, otherwise: "Term") -> "Term":
        return Term(*(np.where(condition, a, b) for a, b in zip(self, otherwise, strict=True)))


class Growth(NamedTuple):
    below: Term
    above: Term

    def negated(self) -> "Growth":
        return Growth(self.above.negated(), self.below.negated())


def _raised(factor: Any, order: Any) -> Term:
    """A computed upper term, made safe. Zero has the least order and infinity the greatest."""
    factor = np.fmin(np.maximum(factor, -1e300) * (1 + _MARGIN * np.sign(factor)), np.inf)
    return Term(factor, np.where(factor == 0, _NO_ORDER, np.where(np.isinf(factor), 1e6, order)))


def _between(below: Term, above: Term) -> Growth:
    return Growth(_raised(*below.negated()).negated(), _raised(*above))


def _steady(values: Interval, order: float = 0.0) -> Growth:
    return _between(Term(values.low, order), Term(values.high, order))


def growth(
    expression: sympy.Expr,
    directions: Mapping[sympy.Basic, Interval],
    data: Mapping[sympy.Basic, Interval],
    radius: float,
) -> Growth:
    """The terms that enclose an expression for all t >= radius. `data` do not grow with t."""
    with np.errstate(all="ignore"):
        known = {key: _steady(values) for key, values in data.items()}
        known |= {key: _steady(values, 1.0) for key, values in directions.items()}
        return Walk(known, arithmetic=_Growths(radius))(expression)


def affine_below(term: Term, radius: float) -> tuple[Any, Any]:
    """A rate and a floor with term >= rate * t + floor for all t >= radius."""
    factor, order = term
    with np.errstate(all="ignore"):
        steep = (order >= 1) | ((order > 0) & (factor < 0))
        rate = np.where(
            (factor < 0) & (order > 1), -np.inf, factor * elementary.power(radius, order - 1.0)
        )
        floor = np.where((factor > 0) & (order < 0), 0.0, factor * elementary.power(radius, order))
        rate, floor = np.where(steep, rate, 0.0), np.where(steep, 0.0, floor)
        return outward(rate, rate, 16).or_whole().low, outward(floor, floor, 16).or_whole().low


class _Growths:
    """The arithmetic of `Growth`, for t >= radius."""

    def __init__(self, radius: float) -> None:
        self.radius = np.float64(radius)

    def constant(self, value: Interval) -> Growth:
        return _steady(value)

    def unknown(self, node: sympy.Basic) -> Growth:
        return _steady(WHOLE)

    def negative(self, part: Growth) -> Growth:
        return part.negated()

    def sum(self, terms: Sequence[Growth]) -> Growth:
        return functools.reduce(self._sum, terms)

    def product(self, node: sympy.Mul, factors: Sequence[Growth]) -> Growth:
        return functools.reduce(self._product, factors)

    def select(
        self, sure: Any, may: Any, compared: Sequence[Growth], then: Growth, otherwise: Growth
    ) -> Growth:
        ends = zip(then, self._hull(then, otherwise), otherwise, strict=True)
        return Growth(*(a.where(sure, either.where(may, b)) for a, either, b in ends))

    def function(self, node: sympy.Basic, arguments: Sequence[Growth]) -> Growth:
        kind, t = type(node), arguments[0]
        if kind is sympy.Abs:
            return self._absolute(t)
        if kind is sympy.exp:
            return self._exp(t)
        if kind in (sympy.cosh, sympy.sinh):
            mirrored = self._exp(t.negated())
            both = self._sum(self._exp(t), mirrored if kind is sympy.cosh else mirrored.negated())
            return self._product(both, _steady(exactly(0.5)))
        if kind is sympy.floor:
            return self._sum(t, _steady(Interval(-1.0, 1.0)))
        plain = _steady(function_range(node, list(map(self.range, arguments))))
        if kind is sympy.log:  # log(b t^k) <= (log b + k) sqrt(t) where b >= 1
            factor = elementary.log(np.maximum(t.above.factor, 1)) + t.above.order
            return Growth(plain.below, _raised(factor, 0.5).where(t.above.order > 0, plain.above))
        return plain

    def _ceiling(self, term: Term) -> Any:
        """The supremum of a term."""
        factor, order = term
        unbounded, fading = (factor > 0) & (order > 0), (factor < 0) & (order < 0)
        at_radius = _raised(factor * elementary.power(self.radius, order), 0).factor
        return np.where(unbounded, np.inf, np.where(fading, 0.0, at_radius))

    def range(self, part: Growth) -> Interval:
        return Interval(-self._ceiling(part.below.negated()), self._ceiling(part.above))

    def _at_order(self, term: Term, order: Any) -> Any:
        """A factor for an order that is no lower, with which the term is no smaller."""
        lifted = _raised(
            np.maximum(term.factor, 0) * elementary.power(self.radius, term.order - order), 0
        )
        return np.where(term.order == order, term.factor, lifted.factor)

    def _sum(self, a: Growth, b: Growth) -> Growth:
        def above(first: Term, second: Term) -> Term:
            order = np.maximum(first.order, second.order)
            return _raised(self._at_order(first, order) + self._at_order(second, order), order)

        below = above(a.below.negated(), b.below.negated()).negated()
        return Growth(below, above(a.above, b.above))

    def _cover(self, a: Term, b: Term) -> Term:
        """A term that is at least both."""
        order = np.maximum(a.order, b.order)
        positive = Term(np.maximum(self._at_order(a, order), self._at_order(b, order)), order)
        least = np.minimum(a.order, b.order)
        lowered = (
            _raised(t.factor * elementary.power(self.radius, t.order - least), 0).factor
            for t in (a, b)
        )
        negative = Term(np.maximum(*lowered), least)
        mixed = a.where(a.factor > b.factor, b)
        same = positive.where(a.factor > 0, negative)
        return same.where(np.sign(a.factor) == np.sign(b.factor), mixed)

    def _hull(self, a: Growth, b: Growth) -> Growth:
        below = self._cover(a.below.negated(), b.below.negated()).negated()
        return Growth(below, self._cover(a.above, b.above))

    def _product(self, a: Growth, b: Growth) -> Growth:
        corners = [
            Term(np.where((p.factor == 0) | (q.factor == 0), 0.0, p.factor * q.factor), order)
            for p in a
            for q in b
            for order in [p.order + q.order]
        ]
        return functools.reduce(self._hull, (_between(term, term) for term in corners))

    def maximum(self, a: Growth, b: Growth) -> Growth:
        first, second = (np.sign(t.factor) * (t.order + 2e6) for t in (a.below, b.below))
        wins = (first > second) | ((first == second) & (a.below.factor > b.below.factor))
        return Growth(a.below.where(wins, b.below), self._cover(a.above, b.above))

    def _absolute(self, t: Growth) -> Growth:
        return self.maximum(self.maximum(t, t.negated()), _steady(ZERO))

    def power(self, base: Growth, exponent: sympy.Expr, size: Interval) -> Growth:
        if exponent.is_Integer and exponent % 2 and exponent > 0:
            n = int(exponent)
            return _between(
                *(Term(elementary.whole_power(term.factor, n), term.order * n) for term in base)
            )
        if exponent.is_Integer and exponent % 2:
            return self._product(self.power(base, exponent - 1, exactly(int(exponent) - 1)), base)
        small, large = self._absolute(base)[:: 1 if exponent > 0 else -1]
        ends = []
        for term, side in ((small, np.minimum), (large, np.maximum)):
            factor = side(
                *(elementary.power(np.abs(term.factor), e) for e in (size.low, size.high))
            )
            ends.append(Term(factor, side(term.order * size.low, term.order * size.high)))
        return _between(*ends)

    def _exp(self, t: Growth) -> Growth:
        plain = _steady(intervals.exp(self.range(t)))
        factor, order = t.below
        series = elementary.whole_power(factor, _SERIES) / math.factorial(_SERIES)
        fast = _raised(-series, order * _SERIES).negated()
        return Growth(fast.where((factor > 0) & (order > 0), plain.below), plain.above)
