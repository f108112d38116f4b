"""Bounds on an expression all the way to infinity.

Each variable is t times a direction that lies in a range, for every t >= R >= 1. The expression
is enclosed between two terms a t^k. In plain intervals p^4 - p^2 is infinity minus infinity.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from minorant.model.interpolation import Interpolant
from minorant.model.ranges import relative
from minorant.model.ranges.gradients import decide
from minorant.model.ranges.relative import Range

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


def _steady(values: Range, order: float = 0.0) -> Growth:
    return _between(Term(values.low, order), Term(values.high, order))


def growth(
    expression: sympy.Expr,
    directions: Mapping[sympy.Basic, Range],
    data: Mapping[sympy.Basic, Range],
    radius: float,
) -> Growth:
    """The terms that enclose an expression for all t >= radius. `data` do not grow with t."""
    with np.errstate(all="ignore"):
        return _Walk(directions, data, radius).visit(expression)


def affine_below(term: Term, radius: float) -> tuple[Any, Any]:
    """A rate and a floor with term >= rate * t + floor for all t >= radius."""
    factor, order = term
    with np.errstate(all="ignore"):
        steep = (order >= 1) | ((order > 0) & (factor < 0))
        rate = np.where((factor < 0) & (order > 1), -np.inf, factor * radius ** (order - 1.0))
        floor = np.where((factor > 0) & (order < 0), 0.0, factor * radius**order)
        rate, floor = np.where(steep, rate, 0.0), np.where(steep, 0.0, floor)
        return Range.rounded(rate, rate, 16).low, Range.rounded(floor, floor, 16).low


class _Walk:
    def __init__(
        self,
        directions: Mapping[sympy.Basic, Range],
        data: Mapping[sympy.Basic, Range],
        radius: float,
    ) -> None:
        self.radius = np.float64(radius)
        self.known = {key: _steady(values) for key, values in data.items()}
        self.known |= {key: _steady(values, 1.0) for key, values in directions.items()}

    def visit(self, node: sympy.Basic) -> Growth:
        if node not in self.known:
            self.known[node] = self._compute(node)
        return self.known[node]

    def _compute(self, node: sympy.Basic) -> Growth:
        if node.is_Atom and node.is_number:
            return _steady(relative.constant(node))
        if node.is_Add or node.is_Mul:
            join = self._sum if node.is_Add else self._product
            return functools.reduce(join, map(self.visit, node.args))
        if isinstance(node, sympy.Max):
            return functools.reduce(self._greater, map(self.visit, node.args))
        if isinstance(node, sympy.Min):
            parts = (self.visit(part).negated() for part in node.args)
            return functools.reduce(self._greater, parts).negated()
        if node.is_Pow and node.exp.is_number:
            return self._power(self.visit(node.base), node.exp)
        if node.is_Pow and node.base.is_positive:
            return self._exp(self._product(self.visit(node.exp), self.visit(sympy.log(node.base))))
        if isinstance(node, sympy.Piecewise):
            return self._cases(node)
        if isinstance(node, Interpolant):
            t, table = self._range(self.visit(node.args[0])), node.args[1]
            return _steady(relative.tabulated(t, table)[0])
        if type(node) in relative.FUNCTIONS:
            return self._function(type(node), self.visit(node.args[0]))
        return _steady(relative.WHOLE)

    def _function(self, kind: type, t: Growth) -> Growth:
        if kind is sympy.Abs:
            return self._absolute(t)
        if kind is sympy.exp:
            return self._exp(t)
        if kind in (sympy.cosh, sympy.sinh):
            mirrored = self._exp(t.negated())
            both = self._sum(self._exp(t), mirrored if kind is sympy.cosh else mirrored.negated())
            return self._product(both, _steady(Range.at(0.5)))
        if kind in (sympy.floor, sympy.ceiling):
            return self._sum(t, _steady(Range(-1.0, 1.0)))
        plain = _steady(relative.FUNCTIONS[kind][0](self._range(t)))
        if kind is sympy.log:  # log(b t^k) <= (log b + k) sqrt(t) where b >= 1
            factor = np.log(np.maximum(t.above.factor, 1)) + t.above.order
            return Growth(plain.below, _raised(factor, 0.5).where(t.above.order > 0, plain.above))
        return plain

    def _ceiling(self, term: Term) -> Any:
        """The supremum of a term."""
        factor, order = term
        unbounded, fading = (factor > 0) & (order > 0), (factor < 0) & (order < 0)
        at_radius = _raised(factor * self.radius**order, 0).factor
        return np.where(unbounded, np.inf, np.where(fading, 0.0, at_radius))

    def _range(self, part: Growth) -> Range:
        return Range(-self._ceiling(part.below.negated()), self._ceiling(part.above))

    def _at_order(self, term: Term, order: Any) -> Any:
        """A factor for an order that is no lower, with which the term is no smaller."""
        lifted = _raised(np.maximum(term.factor, 0) * self.radius ** (term.order - order), 0)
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
        lowered = (_raised(t.factor * self.radius ** (t.order - least), 0).factor for t in (a, b))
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

    def _greater(self, a: Growth, b: Growth) -> Growth:
        first, second = (np.sign(t.factor) * (t.order + 2e6) for t in (a.below, b.below))
        wins = (first > second) | ((first == second) & (a.below.factor > b.below.factor))
        return Growth(a.below.where(wins, b.below), self._cover(a.above, b.above))

    def _absolute(self, t: Growth) -> Growth:
        return self._greater(self._greater(t, t.negated()), _steady(relative.ZERO))

    def _power(self, base: Growth, exponent: sympy.Expr) -> Growth:
        if exponent.is_Integer and exponent % 2 and exponent > 0:
            n = int(exponent)
            return _between(*(Term(term.factor**n, term.order * n) for term in base))
        if exponent.is_Integer and exponent % 2:
            return self._product(self._power(base, exponent - 1), base)
        size, power = self._absolute(base), relative.constant(exponent)
        small, large = size if exponent > 0 else size[::-1]
        ends = []
        for term, side in ((small, np.minimum), (large, np.maximum)):
            factor = side(np.abs(term.factor) ** power.low, np.abs(term.factor) ** power.high)
            ends.append(Term(factor, side(term.order * power.low, term.order * power.high)))
        return _between(*ends)

    def _exp(self, t: Growth) -> Growth:
        plain = _steady(relative.FUNCTIONS[sympy.exp][0](self._range(t)))
        factor, order = t.below
        series = factor**_SERIES / math.factorial(_SERIES)
        fast = _raised(-series, order * _SERIES).negated()
        return Growth(fast.where((factor > 0) & (order > 0), plain.below), plain.above)

    def _cases(self, node: sympy.Piecewise) -> Growth:
        result, seen, open_ = _steady(relative.WHOLE), np.False_, np.True_
        for case in node.args:
            sure, may = decide(case.cond, lambda part: self._range(self.visit(part)))
            own = self.visit(case.expr)
            joined = (h.where(seen, o) for h, o in zip(self._hull(result, own), own, strict=True))
            result = Growth(*(j.where(open_ & may, r) for j, r in zip(joined, result, strict=True)))
            seen, open_ = seen | (open_ & may), open_ & ~sure
        return result
