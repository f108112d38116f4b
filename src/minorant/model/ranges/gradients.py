"""Interval arithmetic on arrays: the range of an expression, and of its gradient, over boxes.

Every operation rounds outward. A range holds the values at all points of the box where the
expression is defined. Where it may jump or be undefined, the gradient's range is the whole line,
so the mean value theorem may always be applied. python-flint and mpmath take one box at a time,
which is far too slow for a search over millions of them.

Unlike `intervals`, this rounds in proportion to a number's size, so that zero stays exact. A flat
function is supported by a level plane only, and no slope may leak into it on an infinite range.
Errors from underflow, below 1e-300, are neglected.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from minorant.arrays import EPSILON, Floats
from minorant.model.interpolation import Interpolant

_LIBRARY = 8  # units in the last place allowed for NumPy's elementary functions
_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class Range:
    low: Any
    high: Any

    @classmethod
    def at(cls, points: Any) -> "Range":
        return cls(points, points)

    @classmethod
    def rounded(cls, low: Any, high: Any, units: float = 1) -> "Range":
        """Computed ends moved outward. An end that is not a number becomes infinite."""
        low, high = np.minimum(low, _HUGE), np.maximum(high, -_HUGE)
        return cls(
            np.fmax(low - np.abs(low) * (units * EPSILON), -np.inf),
            np.fmin(high + np.abs(high) * (units * EPSILON), np.inf),
        )

    def __getitem__(self, index: Any) -> "Range":
        return Range(self.low[index], self.high[index])

    def __neg__(self) -> "Range":
        return Range(-self.high, -self.low)

    def __add__(self, other: "Range") -> "Range":
        return Range.rounded(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Range") -> "Range":
        return self + -other

    def __mul__(self, other: "Range") -> "Range":
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        low, high = functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners)
        zero = np.isnan(low)  # zero times the whole line
        return Range.rounded(np.where(zero, 0.0, low), np.where(zero, 0.0, high))

    def __abs__(self) -> "Range":
        return Range(np.maximum(np.maximum(self.low, -self.high), 0), self.size)

    @property
    def size(self) -> Any:
        return np.maximum(-self.low, self.high)

    def spread(self, shape: tuple[int, ...]) -> "Range":
        return Range(np.broadcast_to(self.low, shape), np.broadcast_to(self.high, shape))

    def where(self, condition: Any, otherwise: "Range") -> "Range":
        return Range(
            np.where(condition, self.low, otherwise.low),
            np.where(condition, self.high, otherwise.high),
        )

    def joined(self, other: "Range") -> "Range":
        return Range(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def rising(self, function: Callable[[Any], Any]) -> "Range":
        return Range.rounded(function(self.low), function(self.high), _LIBRARY)

    def power(self, exponent: int) -> "Range":
        if exponent < 0:
            base = self.power(-exponent)
            low = np.where(base.high == 0, -np.inf, 1 / base.high)
            high = np.where(base.low == 0, np.inf, 1 / base.low)
            return Range.rounded(low, high).where((base.low >= 0) | (base.high <= 0), WHOLE)
        if exponent == 1:
            return self
        base = self if exponent % 2 else abs(self)
        return base.rising(lambda t: np.copysign(np.abs(t) ** exponent, t))


WHOLE = Range(np.float64(-np.inf), np.float64(np.inf))
ZERO, ONE = Range.at(np.float64(0)), Range.at(np.float64(1))
_TROUGH = Range.rounded(-1 / math.e, -1 / math.e, 2)  # the least t log(t)
_EMPTY = Range(np.inf, -np.inf)


def constant(number: sympy.Expr) -> Range:
    if not (number.is_extended_real and number.is_finite):
        return WHOLE
    value = np.float64(number)
    exact = number.is_Rational and math.isfinite(value) and Fraction(value) == number
    return Range.at(value) if exact else Range.rounded(value, value, 2)


def _wave(t: Range, function: Callable[[Any], Any], peak: float) -> Range:
    """The sine or cosine, which has a maximum at `peak`."""

    def reaches(place: float) -> Any:
        turns = [(end - place) / (2 * np.pi) for end in (t.low, t.high)]
        doubt = 1e-14 * (1 + t.size)
        return ~(np.floor(turns[1] + doubt) < turns[0] - doubt)

    ends = function(t.low), function(t.high)
    inside = Range.rounded(np.minimum(*ends), np.maximum(*ends), _LIBRARY)
    return Range(
        np.where(reaches(peak + np.pi), -1.0, np.maximum(inside.low, -1)),
        np.where(reaches(peak), 1.0, np.minimum(inside.high, 1)),
    )


def _sin(t: Range) -> Range:
    return _wave(t, np.sin, np.pi / 2)


def _cos(t: Range) -> Range:
    return _wave(t, np.cos, 0.0)


def _exp(t: Range) -> Range:
    result = t.rising(np.exp)
    return Range(result.low, np.maximum(result.high, 1 / _HUGE))


def _log(t: Range) -> Range:
    return Range(np.maximum(t.low, 0), np.maximum(t.high, 0)).rising(np.log)


def _sign(t: Range) -> Range:
    return Range(np.sign(t.low), np.sign(t.high))


def _stepping(function: Callable[[Any], Any]) -> tuple[Callable[[Range], Range], ...]:
    return (
        lambda t: Range(function(t.low), function(t.high)),
        lambda t: ZERO.where(function(t.low) == function(t.high), WHOLE),
    )


#: Each function's range, and its derivative's.
FUNCTIONS: dict[type, tuple[Callable[[Range], Range], ...]] = {
    sympy.sin: (_sin, _cos),
    sympy.cos: (_cos, lambda t: -_sin(t)),
    sympy.tan: (
        lambda t: t.rising(np.tan).where(abs(_cos(t)).low > 0, WHOLE),
        lambda t: _cos(t).power(-2).where(abs(_cos(t)).low > 0, WHOLE),
    ),
    sympy.exp: (_exp, _exp),
    sympy.log: (_log, lambda t: t.power(-1).where(t.low > 0, WHOLE)),
    sympy.sinh: (lambda t: t.rising(np.sinh), lambda t: abs(t).rising(np.cosh)),
    sympy.cosh: (lambda t: abs(t).rising(np.cosh), lambda t: t.rising(np.sinh)),
    sympy.tanh: (lambda t: t.rising(np.tanh), lambda t: abs(t).rising(np.cosh).power(-2)),
    sympy.atan: (lambda t: t.rising(np.arctan), lambda t: (ONE + t.power(2)).power(-1)),
    sympy.Abs: (abs, lambda t: _sign(t).where(t.low * t.high > 0, Range(-1.0, 1.0))),
    sympy.floor: _stepping(np.floor),
    sympy.ceiling: _stepping(np.ceil),
    sympy.sign: _stepping(np.sign),
}


def _extremes(values: Floats, first: Any, last: Any) -> Range:
    """The least and greatest of values[first:last], by a table of doubling windows."""
    first, last = np.broadcast_arrays(first, last)
    low, high = np.full(first.shape, np.inf), np.full(first.shape, -np.inf)
    least, most, width = values, values, 1
    while (fits := last - first >= width).any():
        for start in (first[fits], last[fits] - width):
            low[fits] = np.minimum(low[fits], least[start])
            high[fits] = np.maximum(high[fits], most[start])
        least = np.minimum(least[:-width], least[width:])
        most = np.maximum(most[:-width], most[width:])
        width *= 2
    return Range(low, high)


def tabulated(t: Range, knots: Floats, values: Floats) -> tuple[Range, Range]:
    """The range of a linear interpolant, and of its slope."""
    first, last = np.searchsorted(knots, t.low), np.searchsorted(knots, t.high, "right")
    slopes = np.concatenate([[0], np.diff(values) / np.diff(knots), [0]])
    steep = _extremes(slopes, first, last + 1)
    inner = _extremes(values, first, last)
    for end, place in ((t.low, first), (t.high, last)):
        beside = np.abs(values.take([place - 1, place], mode="clip")).sum(axis=0)
        value = np.interp(end, knots, values)
        inner = inner.joined(Range(value - 8 * EPSILON * beside, value + 8 * EPSILON * beside))
    return inner, Range.rounded(steep.low, steep.high, 4)


#: A range, and the gradient's along a leading axis, which is None where it vanishes.
Enclosure = tuple[Range, Range | None]


def enclosure(
    expression: sympy.Basic,
    boxes: Mapping[sympy.Basic, Range],
    along: Sequence[sympy.Basic] = (),
) -> tuple[Range, Range]:
    """The range over vectors of boxes (count,), and the gradient's (len(along), count)."""
    shape = np.broadcast_shapes((1,), *(np.shape(box.low) for box in boxes.values()))
    with np.errstate(all="ignore"):
        value, gradient = _Walk(boxes, along).visit(expression)
    return value.spread(shape), (gradient or ZERO).spread((len(along), *shape))


def decide(condition: sympy.Basic, measure: Callable[[sympy.Expr], Range]) -> tuple[Any, Any]:
    """Where a condition surely holds, and where it may, given the ranges of expressions."""
    if condition is sympy.true or condition is sympy.false:
        return np.bool_(bool(condition)), np.bool_(bool(condition))
    if isinstance(condition, sympy.And | sympy.Or):
        join = np.logical_and if isinstance(condition, sympy.And) else np.logical_or
        sure, may = zip(*(decide(part, measure) for part in condition.args), strict=True)
        return functools.reduce(join, sure), functools.reduce(join, may)
    if isinstance(condition, sympy.Not | sympy.Ne):
        opposite = condition.args[0] if condition.is_Not else sympy.Eq(*condition.args)
        holds, might = decide(opposite, measure)
        return ~might, ~holds
    if isinstance(condition, sympy.Eq):
        excess = abs(measure(condition.lhs - condition.rhs))
        return excess.high == 0, excess.low == 0
    if condition.is_Relational:
        excess = measure(condition.gts - condition.lts)
        above = np.greater_equal if "=" in condition.rel_op else np.greater
        return above(excess.low, 0), above(excess.high, 0)
    return np.False_, np.True_


class _Walk:
    def __init__(self, boxes: Mapping[sympy.Basic, Range], along: Sequence[sympy.Basic]) -> None:
        self.along = along
        self.known: dict[sympy.Basic, Enclosure] = {key: (box, None) for key, box in boxes.items()}
        for variable, unit in zip(along, np.eye(len(along))[:, :, None], strict=True):
            self.known[variable] = boxes[variable], Range.at(unit)

    def visit(self, node: sympy.Basic) -> Enclosure:
        if node not in self.known:
            self.known[node] = self._compute(node)
        return self.known[node]

    def _compute(self, node: sympy.Basic) -> Enclosure:
        if node.is_Atom and node.is_number:
            return constant(node), None
        if node.is_Add:
            return functools.reduce(_sum, map(self.visit, node.args))
        if node.is_Mul:
            return functools.reduce(_product, self._factors(list(node.args)))
        if isinstance(node, sympy.Min | sympy.Max):
            sign = _negated if isinstance(node, sympy.Min) else lambda part: part
            return sign(functools.reduce(_greater, (sign(self.visit(a)) for a in node.args)))
        if node.is_Pow:
            return self._power(node)
        if isinstance(node, sympy.Piecewise):
            return self._cases(node)
        if isinstance(node, Interpolant):
            (t, inner), table = self.visit(node.args[0]), node.args[1]
            value, slope = tabulated(t, table.knots, table.values)
            return value, inner and slope * inner
        if type(node) in FUNCTIONS:
            (t, inner), (function, derivative) = self.visit(node.args[0]), FUNCTIONS[type(node)]
            return function(t), inner and derivative(t) * inner
        return WHOLE, WHOLE if node.has(*self.along) else None

    def _factors(self, factors: list[sympy.Expr]) -> list[Enclosure]:
        """t and log(t) count as one factor, since their product stays finite at 0."""
        for log in factors:
            if isinstance(log, sympy.log) and log.args[0] in factors:
                t, inner = self.visit(log.args[0])
                points = (Range.at(np.maximum(end, 0)) for end in (t.low, t.high))
                ends = [point * _log(point) for point in points]
                value = ends[0].joined(ends[1])
                value = value.where((t.high < 0.36) | (t.low > 0.37), value.joined(_TROUGH))
                slope = inner and ((_log(t) + ONE) * inner).where(t.low > 0, WHOLE)
                others = [part for part in factors if part not in (log, log.args[0])]
                return [(value, slope), *self._factors(others)]
        return list(map(self.visit, factors))

    def _power(self, node: sympy.Pow) -> Enclosure:
        (base, inner), (exponent, outer) = self.visit(node.base), self.visit(node.exp)
        if node.exp.is_Integer:
            n = int(node.exp)
            slope = inner and (exponent * base.power(n - 1)).where(
                (n > 0) | (abs(base).low > 0), WHOLE
            )
            return base.power(n), inner and slope and slope * inner
        if not node.exp.is_number:  # a negative base may meet a whole exponent
            value = _exp(exponent * _log(base)).where(base.low >= 0, WHOLE)
            change = _product((exponent, outer), (_log(base), inner and base.power(-1) * inner))[1]
            return value, change and (value * change).where(base.low > 0, WHOLE)
        value = _exp(exponent * _log(base))
        slope = inner and exponent * _exp((exponent - ONE) * _log(base))
        return value, inner and slope and (slope * inner).where(base.low >= 0, WHOLE)

    def _cases(self, node: sympy.Piecewise) -> Enclosure:
        value, gradient, open_, count = _EMPTY, WHOLE, np.True_, 0
        for case in node.args:
            sure, may = decide(case.cond, lambda part: self.visit(part)[0])
            own, slope = self.visit(case.expr)
            value = value.joined(own).where(open_ & may, value)
            gradient = (slope or ZERO).where(open_ & sure & (count == 0), gradient)
            count, open_ = count + (open_ & may), open_ & ~sure
        return value.where(count > 0, WHOLE), gradient if node.has(*self.along) else None


def _negated(part: Enclosure) -> Enclosure:
    return -part[0], part[1] and -part[1]


def _sum(a: Enclosure, b: Enclosure) -> Enclosure:
    return a[0] + b[0], a[1] + b[1] if a[1] and b[1] else a[1] or b[1]


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    left, right = a[1] and a[1] * b[0], b[1] and b[1] * a[0]
    return a[0] * b[0], left + right if left and right else left or right


def _greater(a: Enclosure, b: Enclosure) -> Enclosure:
    value = Range(np.maximum(a[0].low, b[0].low), np.maximum(a[0].high, b[0].high))
    if not (a[1] or b[1]):
        return value, None
    first, second = a[1] or ZERO, b[1] or ZERO
    either = second.where(b[0].low >= a[0].high, first.joined(second))
    return value, first.where(a[0].low >= b[0].high, either)
