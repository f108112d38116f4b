"""Interval arithmetic on arrays in which zero stays exact.

Unlike `intervals`, this rounds outward in proportion to a number's size. A flat function is
supported by a level plane only, and no slope may leak into it on an infinite range. Errors from
underflow, below 1e-300, are neglected. python-flint and mpmath take one box at a time, which is far
too slow for a search over millions of them.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import EPSILON, Floats
from minorant.model.interpolation import Samples
from minorant.model.ranges.ends import Ends

_LIBRARY = 8  # units in the last place allowed for NumPy's elementary functions
_HUGE = 1e300


class Range(Ends):
    """Intervals whose computed ends are moved outward in proportion to their size."""

    __slots__ = ()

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

    def __add__(self, other: "Range") -> "Range":
        return Range.rounded(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Range") -> "Range":
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        low, high = functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners)
        zero = np.isnan(low)  # zero times the whole line
        return Range.rounded(np.where(zero, 0.0, low), np.where(zero, 0.0, high))

    def spread(self, shape: tuple[int, ...]) -> "Range":
        return Range(np.broadcast_to(self.low, shape), np.broadcast_to(self.high, shape))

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
        doubt = 1e-14 * (1 + t.magnitude)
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


def exp(t: Range) -> Range:
    result = t.rising(np.exp)
    return Range(result.low, np.maximum(result.high, 1 / _HUGE))


def log(t: Range) -> Range:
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
    sympy.exp: (exp, exp),
    sympy.log: (log, lambda t: t.power(-1).where(t.low > 0, WHOLE)),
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


def tabulated(t: Range, samples: Samples) -> tuple[Range, Range]:
    """The range of a linear interpolant, and of its slope."""
    knots, values = samples.knots, samples.values
    first, last = np.searchsorted(knots, t.low), np.searchsorted(knots, t.high, "right")
    steep = _extremes(samples.slopes, first, last + 1)
    inner = _extremes(values, first, last)
    for end, place in ((t.low, first), (t.high, last)):
        beside = np.abs(values.take([place - 1, place], mode="clip")).sum(axis=0)
        value = np.interp(end, knots, values)
        inner = inner.hull(Range(value - 8 * EPSILON * beside, value + 8 * EPSILON * beside))
    return inner, Range.rounded(steep.low, steep.high, 4)
