"""Interval arithmetic on whole arrays.

Every result contains the exact one: computed ends are moved outward, also where they underflow or
overflow. An end that is exactly zero stays zero, so a sum or product of nonnegative intervals is
nonnegative, and no slope leaks into a constant function on an unbounded range. The module
`elementary` says what is trusted of functions such as exp, and how to have that proved.

An end may be infinite. Where a function is undefined on a part of an interval, the result covers
the rest. Where it is undefined on all of it, both ends are NaN, which means that nothing is known.

Arb and mpmath work on one number at a time, and a grid asks for millions of enclosures.
Source: R. E. Moore, R. B. Kearfott and M. J. Cloud, Introduction to Interval Analysis (2009),
doi:10.1137/1.9780898717716.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import EPSILON
from minorant.numerics import elementary

_LIBRARY_ULPS = 9
_TINY, _HUGE = float(np.finfo(float).tiny), float(np.finfo(float).max)
_quietly = np.errstate(all="ignore")


@dataclass(frozen=True, slots=True, eq=False)
class Interval:
    """All numbers from `low` to `high`, which are arrays that broadcast together.

    In arithmetic, a float or an array stands for itself exactly.

    >>> third = exactly(1.0) / 3
    >>> bool(third.low < 1 / 3 < third.high), float((0 * third).high)
    (True, 0.0)
    """

    low: Any
    high: Any

    __array_ufunc__ = None  # so that `array * interval` comes here

    @_quietly
    def __add__(self, other: Any) -> "Interval":
        other = _interval(other)
        # A sum that underflows is exact.
        return _widened(self.low + other.low, self.high + other.high, EPSILON)

    @_quietly
    def __mul__(self, other: Any) -> "Interval":
        other = _interval(other)
        if self is ONE or other is ONE:
            return other if self is ONE else self
        a, b = self.low * other.low, self.low * other.high
        c, d = self.high * other.low, self.high * other.high
        # These skip 0 * inf, for which the products beside it stand in.
        low, high = np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))
        found = _widened(low, high, EPSILON)
        if np.minimum(np.abs(low), np.abs(high)).min(initial=1.0) > _TINY:
            return found
        # An end may have underflowed. The signs of the factors tell whether it may cross zero.
        up, down, other_up, other_down = self.high > 0, self.low < 0, other.high > 0, other.low < 0
        low, high = found.low - _TINY, found.high + _TINY
        return Interval(
            np.where((up & other_down) | (down & other_up), low, np.fmax(low, 0.0)),
            np.where((up & other_up) | (down & other_down), high, np.fmin(high, 0.0)),
        ).where(~(self.unknown | other.unknown), UNDEFINED)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __sub__(self, other: Any) -> "Interval":
        return self + -_interval(other)

    def __rsub__(self, other: Any) -> "Interval":
        return -self + other

    def __truediv__(self, other: Any) -> "Interval":
        return self * reciprocal(_interval(other))

    def __rtruediv__(self, other: Any) -> "Interval":
        return reciprocal(self) * other

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0.0), self.magnitude)

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.low[index], self.high[index])

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.low, self.high)

    @property
    def middle(self) -> Any:
        return self.low / 2 + self.high / 2

    @property
    def touches_zero(self) -> Any:
        return ~np.logical_or(self.low > 0, self.high < 0)

    @property
    def unknown(self) -> Any:
        return np.isnan(self.low) | np.isnan(self.high)

    def or_whole(self) -> "Interval":
        """The same, with an infinite end in place of each NaN."""
        return Interval(np.fmax(self.low, -np.inf), np.fmin(self.high, np.inf))

    def hull(self, other: "Interval") -> "Interval":
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def where(self, condition: Any, other: "Interval") -> "Interval":
        """This interval where the condition holds, and the other elsewhere."""
        return Interval(
            np.where(condition, self.low, other.low), np.where(condition, self.high, other.high)
        )

    def clipped(self, least: Any, most: Any = np.inf) -> "Interval":
        return Interval(np.maximum(self.low, least), np.minimum(self.high, most))

    def spread(self, shape: tuple[int, ...]) -> "Interval":
        return Interval(np.broadcast_to(self.low, shape), np.broadcast_to(self.high, shape))

    @_quietly
    def total(self, count: int) -> "Interval":
        """The sum over a last axis of `count` entries, which is kept."""
        ends = []
        for end, side in ((self.low, -1), (self.high, 1)):
            terms = np.broadcast_to(end, (*np.shape(end)[:-1], count))
            rounding = count * EPSILON * np.abs(terms).sum(axis=-1, keepdims=True)
            ends.append(terms.sum(axis=-1, keepdims=True) + side * rounding)
        return outward(*ends)


def exactly(value: Any) -> Interval:
    """The intervals that hold just these floats."""
    number = np.asarray(value, dtype=float)[()]
    return Interval(number, number)


def _interval(value: Any) -> Interval:
    return value if isinstance(value, Interval) else exactly(value)


ZERO, ONE, TWO = exactly(0), exactly(1), exactly(2)
PI = Interval(np.float64(np.pi), np.nextafter(np.pi, 4))
WHOLE = Interval(np.float64(-np.inf), np.float64(np.inf))
UNDEFINED = exactly(np.nan)


def _widened(low: Any, high: Any, relative: float) -> Interval:
    low, high = np.minimum(low, _HUGE), np.maximum(high, -_HUGE)
    return Interval(low - np.abs(low) * relative, high + np.abs(high) * relative)


@_quietly
def outward(low: Any, high: Any, ulps: float = 1) -> Interval:
    """Computed ends, each within `ulps` units in the last place. A zero is taken to be exact."""
    found = _widened(low, high, ulps * EPSILON)
    return Interval(found.low - _TINY * (low != 0), found.high + _TINY * (high != 0))


def around(value: Any) -> Interval:
    """What up to four roundings may have come from. A zero is taken to be exact."""
    return outward(value, value, 4)


def _signed(low: Any, high: Any, signs: Interval, ulps: float = _LIBRARY_ULPS) -> Interval:
    """Computed ends that may have underflowed, of a result that has the signs of `signs`."""
    found = _widened(low, high, ulps * EPSILON)
    return Interval(
        np.maximum(found.low - _TINY, np.where(signs.low >= 0, 0.0, -np.inf)),
        np.minimum(found.high + _TINY, np.where(signs.high <= 0, 0.0, np.inf)),
    )


def _extremes(values: list[Any]) -> tuple[Any, Any]:
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


@_quietly
def _odd(function: Callable[[Any], Any], t: Interval) -> Interval:
    """An increasing function that vanishes at zero."""
    return _signed(function(t.low), function(t.high), t)


@_quietly
def reciprocal(t: Interval) -> Interval:
    low = np.where(t.high == 0, -np.inf, np.divide(1.0, t.high))
    high = np.where(t.low == 0, np.inf, np.divide(1.0, t.low))
    return WHOLE.where((t.low < 0) & (t.high > 0), outward(low, high))


@_quietly
def square(t: Interval) -> Interval:
    size = abs(t)
    return _signed(size.low * size.low, size.high * size.high, size, 1)


@_quietly
def whole_power(t: Interval, exponent: int) -> Interval:
    if exponent < 0:
        positive = whole_power(t, -exponent)
        if exponent % 2:
            return reciprocal(positive)
        return _signed(1 / np.abs(positive.high), 1 / np.abs(positive.low), ONE, 1)
    if exponent <= 2:
        return square(t) if exponent == 2 else t if exponent else ONE
    base = t if exponent % 2 else abs(t)
    return _odd(lambda end: elementary.whole_power(end, exponent), base)


@_quietly
def power(t: Interval, exponent: Interval) -> Interval:
    """A power of the part of `t` that is not negative. It is monotone in each argument."""
    bases = np.abs(np.maximum(t.low, 0.0)), np.abs(t.high)
    if exponent.low is exponent.high and np.ndim(exponent.low) == 0 and exponent.low == 0.5:
        return sqrt(t)
    ends = [exponent.low] if exponent.low is exponent.high else [exponent.low, exponent.high]
    corners = [elementary.power(base, end) for base in bases for end in ends]
    signs = Interval(0.0, np.where(exponent.low > 0, t.high, 1.0))
    found = _signed(*_extremes(corners), signs)
    return found.where(t.high >= 0, UNDEFINED)


def sqrt(t: Interval) -> Interval:
    return _odd(np.sqrt, t.clipped(0)).where(t.high >= 0, UNDEFINED)


@_quietly
def exp(t: Interval) -> Interval:
    return _signed(elementary.exp(t.low), elementary.exp(t.high), ONE)


@_quietly
def log(t: Interval) -> Interval:
    found = outward(elementary.log(np.maximum(t.low, 0.0)), elementary.log(t.high), _LIBRARY_ULPS)
    return found.where(t.high >= 0, UNDEFINED)


def sinh(t: Interval) -> Interval:
    return _odd(elementary.sinh, t)


@_quietly
def cosh(t: Interval) -> Interval:
    size = abs(t)
    return outward(elementary.cosh(size.low), elementary.cosh(size.high), _LIBRARY_ULPS).clipped(1)


def tanh(t: Interval) -> Interval:
    return _odd(elementary.tanh, t).clipped(-1, 1)


def erf(t: Interval) -> Interval:
    return _odd(elementary.erf, t).clipped(-1, 1)


def sin(t: Interval) -> Interval:
    return _wave(elementary.sin, t, crest=0.25)


def cos(t: Interval) -> Interval:
    return _wave(elementary.cos, t, crest=0.0)


@_quietly
def _wave(function: Callable[[Any], Any], t: Interval, crest: float) -> Interval:
    """A sine wave that is greatest at `crest` turns."""
    first, last = function(t.low), function(t.high)
    ends = outward(np.minimum(first, last), np.maximum(first, last), _LIBRARY_ULPS)
    slack = 8 * EPSILON * (1 + t.magnitude)
    start, stop = t.low / (2 * np.pi) - crest - slack, t.high / (2 * np.pi) - crest + slack
    unbounded = np.isinf(slack)
    return Interval(
        np.where(unbounded | (np.floor(stop - 0.5) >= start - 0.5), -1.0, np.maximum(ends.low, -1)),
        np.where(unbounded | (np.floor(stop) >= start), 1.0, np.minimum(ends.high, 1)),
    )


@_quietly
def tan(t: Interval) -> Interval:
    return WHOLE.where(
        cos(t).touches_zero, outward(elementary.tan(t.low), elementary.tan(t.high), _LIBRARY_ULPS)
    )


def asin(t: Interval) -> Interval:
    return _odd(elementary.asin, t.clipped(-1, 1)).where((t.low <= 1) & (t.high >= -1), UNDEFINED)


@_quietly
def acos(t: Interval) -> Interval:
    inside = t.clipped(-1, 1)
    found = outward(elementary.acos(inside.high), elementary.acos(inside.low), _LIBRARY_ULPS)
    return found.where((t.low <= 1) & (t.high >= -1), UNDEFINED)


def atan(t: Interval) -> Interval:
    return _odd(elementary.atan, t)


def crosses_cut(y: Interval, x: Interval) -> Any:
    """Whether atan2 jumps in the box, from near -pi below the negative x axis to pi on it."""
    return (x.low < 0) & (y.low < 0) & (y.high >= 0)


@_quietly
def atan2(y: Interval, x: Interval) -> Interval:
    """The angle of (x, y), in (-pi, pi]. Away from the cut its extremes lie at corners."""
    # Adding 0 turns -0 into 0, which NumPy would put on the other side of the cut.
    corners = [elementary.atan2(b + 0.0, a + 0.0) for b in (y.low, y.high) for a in (x.low, x.high)]
    signs = Interval(y.low, np.where(x.low < 0, 1.0, y.high))
    found = _signed(*_extremes(corners), signs)
    return PI.hull(-PI).where(crosses_cut(y, x), found)
