"""Interval arithmetic on whole arrays.

Arb and mpmath work on one number at a time, and a grid asks for millions of enclosures. Sums,
products and quotients are rounded outward by one step. NumPy's elementary functions are taken to
be within 8 units in the last place, twice the worst that it documents.

An end may be infinite. Both ends are NaN where a function is undefined on the whole interval;
where it is undefined on a part, the result covers the rest. Call these under
`np.errstate(all="ignore")`.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import EPSILON
from minorant.model.ranges.ends import Ends

_LIBRARY = 9 * EPSILON
_UNDERFLOW = 1e-300


class Interval(Ends):
    """Intervals whose computed ends are moved outward by at least one step."""

    __slots__ = ()

    def __add__(self, other: "Interval") -> "Interval":
        return outward(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Interval") -> "Interval":
        if self is ONE or other is ONE:
            return other if self is ONE else self
        a, b = self.low * other.low, self.low * other.high
        c, d = self.high * other.low, self.high * other.high
        # These skip 0 * inf, for which the products beside it stand in.
        return outward(np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d)))

    @property
    def middle(self) -> Any:
        return self.low / 2 + self.high / 2

    @property
    def touches_zero(self) -> Any:
        return ~np.logical_or(self.low > 0, self.high < 0)

    def clipped(self, least: Any, most: Any = np.inf) -> "Interval":
        return Interval(np.maximum(self.low, least), np.minimum(self.high, most))

    def total(self, count: int) -> "Interval":
        """The sum over a last axis of `count` entries, which is kept."""
        ends = []
        for end, side in ((self.low, -1), (self.high, 1)):
            terms = np.broadcast_to(end, (*np.shape(end)[:-1], count))
            rounding = count * EPSILON * np.abs(terms).sum(axis=-1, keepdims=True)
            ends.append(terms.sum(axis=-1, keepdims=True) + side * rounding)
        return outward(*ends)


def exactly(value: Any) -> Interval:
    number = np.asarray(value, dtype=float)[()]
    return Interval(number, number)


ZERO, ONE, TWO = exactly(0), exactly(1), exactly(2)
WHOLE = Interval(np.float64(-np.inf), np.float64(np.inf))
UNDEFINED = exactly(np.nan)


def outward(low: Any, high: Any) -> Interval:
    return Interval(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))


def around(value: Any) -> Interval:
    """What a few roundings, none of them an underflow, may have come from. Zero stays exact."""
    rounding = 4 * EPSILON * np.abs(value)
    return Interval(value - rounding, value + rounding)


@functools.lru_cache(maxsize=1024)
def of_number(number: sympy.Expr) -> Interval:
    """A rational number, or a named constant such as pi."""
    if not number.is_extended_real:
        return UNDEFINED
    if number.is_Integer and abs(number.p) < 2**53:
        return exactly(number.p)
    nearest = float(number)
    return _computed(nearest, nearest, 2 * EPSILON)


def _computed(low: Any, high: Any, error: float = _LIBRARY) -> Interval:
    low = np.minimum(low * (1 - error), low * (1 + error))
    high = np.maximum(high * (1 - error), high * (1 + error))
    return outward(low - _UNDERFLOW, high + _UNDERFLOW)


def increasing(function: Callable[[Any], Any], t: Interval) -> Interval:
    return _computed(function(t.low), function(t.high))


def reciprocal(t: Interval) -> Interval:
    low = np.where(t.high == 0, -np.inf, 1 / t.high)
    high = np.where(t.low == 0, np.inf, 1 / t.low)
    return WHOLE.where((t.low < 0) & (t.high > 0), outward(low, high))


def square(t: Interval) -> Interval:
    size = abs(t)
    return outward(size.low * size.low, size.high * size.high).clipped(0)


def whole_power(t: Interval, exponent: int) -> Interval:
    if exponent < 0:
        return reciprocal(whole_power(t, -exponent))
    if exponent <= 2:
        return square(t) if exponent == 2 else t if exponent else ONE
    if exponent % 2:
        return increasing(lambda end: end ** float(exponent), t)
    return increasing(lambda end: end ** float(exponent), abs(t)).clipped(0)


def power(t: Interval, exponent: Interval) -> Interval:
    """A power of the part of `t` that is not negative. It is monotone in each argument."""
    bases, exponents = (np.maximum(t.low, 0.0), np.abs(t.high)), (exponent.low, exponent.high)
    corners = [np.power(np.abs(base), end) for base in bases for end in exponents]
    found = _computed(functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners))
    return found.clipped(0).where(t.high >= 0, UNDEFINED)


def exp(t: Interval) -> Interval:
    return increasing(np.exp, t).clipped(0)


def log(t: Interval) -> Interval:
    return increasing(np.log, t.clipped(0)).where(t.high >= 0, UNDEFINED)


def cosh(t: Interval) -> Interval:
    return increasing(np.cosh, abs(t))


def sin(t: Interval) -> Interval:
    return _wave(np.sin, t, crest=0.25)


def cos(t: Interval) -> Interval:
    return _wave(np.cos, t, crest=0.0)


def _wave(function: Callable[[Any], Any], t: Interval, crest: float) -> Interval:
    """A sine wave that is greatest at `crest` turns."""
    first, last = function(t.low), function(t.high)
    ends = _computed(np.minimum(first, last), np.maximum(first, last))
    slack = 8 * EPSILON * (1 + t.magnitude)
    start, stop = t.low / (2 * np.pi) - crest - slack, t.high / (2 * np.pi) - crest + slack
    return Interval(
        np.where(np.floor(stop - 0.5) >= start - 0.5, -1.0, np.maximum(ends.low, -1.0)),
        np.where(np.floor(stop) >= start, 1.0, np.minimum(ends.high, 1.0)),
    )
