"""The range of a function on a box, with those of its first two derivatives along each axis.

Second derivatives are meant as distributions, so that the chain and product rules also hold at
kinks (smooth the kink, and pass to the limit). A convex kink makes the upper end of the
curvature infinite, and a concave kink the lower end. Where the function may jump or has a pole,
both derivatives are the whole line. A NaN in a derivative means that nothing is known.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from minorant.model.ranges import intervals
from minorant.model.ranges.intervals import ONE, TWO, WHOLE, ZERO, Interval, square

#: A slope and a curvature.
Derivatives = tuple[Interval, Interval]
_FLAT = (ZERO, ZERO)


@dataclass(frozen=True, slots=True, eq=False)
class Variation:
    """`along` leaves out the axes on which the function does not depend, or that nobody wants."""

    value: Interval
    along: Mapping[int, Derivatives] = field(default_factory=dict)

    def __add__(self, other: "Variation") -> "Variation":
        along = {**self.along, **other.along}
        for axis in self.along.keys() & other.along.keys():
            mine, theirs = self.along[axis], other.along[axis]
            along[axis] = mine[0] + theirs[0], mine[1] + theirs[1]
        return Variation(self.value + other.value, along)

    def __neg__(self) -> "Variation":
        return self.mapped(Interval.__neg__)

    def __mul__(self, other: "Variation") -> "Variation":
        along = {}
        for axis in self.along.keys() | other.along.keys():
            parts = [
                (factor.value * varying.along[axis][0], factor.value * varying.along[axis][1])
                for factor, varying in ((self, other), (other, self))
                if axis in varying.along
            ]
            along[axis] = parts[0]
            if len(parts) == 2:
                cross = TWO * self.along[axis][0] * other.along[axis][0]
                along[axis] = parts[0][0] + parts[1][0], parts[0][1] + parts[1][1] + cross
        return Variation(self.value * other.value, along)

    def mapped(self, linear: Callable[[Interval], Interval]) -> "Variation":
        along = {axis: (linear(s), linear(c)) for axis, (s, c) in self.along.items()}
        return Variation(linear(self.value), along)

    def through(self, value: Interval, derivatives: Callable[[], Derivatives]) -> "Variation":
        """The chain rule, for an outer function with this range and these derivatives."""
        if not self.along:
            return Variation(value)
        first, second = derivatives()
        along = {}
        for axis, (slope, curvature) in self.along.items():
            bend = second * square(slope)
            along[axis] = first * slope, bend if curvature is ZERO else bend + first * curvature
        return Variation(value, along)

    def broken(self, where: Any, axes: Any = ()) -> "Variation":
        """The same, but perhaps discontinuous on some boxes, also along further `axes`."""
        if not np.any(where):
            return self
        along = {}
        for axis in {*self.along, *axes}:
            slope, curvature = self.along.get(axis, _FLAT)
            along[axis] = WHOLE.where(where, slope), WHOLE.where(where, curvature)
        return Variation(self.value, along)

    def paired(
        self, other: "Variation", combine: Callable[[Interval, Interval], Interval]
    ) -> "Variation":
        along = {}
        for axis in self.along.keys() | other.along.keys():
            mine, theirs = self.along.get(axis, _FLAT), other.along.get(axis, _FLAT)
            along[axis] = combine(mine[0], theirs[0]), combine(mine[1], theirs[1])
        return Variation(combine(self.value, other.value), along)


def maximum(a: Variation, b: Variation) -> Variation:
    first, second = a.value.low >= b.value.high, b.value.low >= a.value.high
    either = a.paired(b, lambda p, q: p.where(first, q.where(second, p.hull(q))))
    along = {
        axis: (slope, Interval(curvature.low, np.where(first | second, curvature.high, np.inf)))
        for axis, (slope, curvature) in either.along.items()
    }
    value = Interval(np.maximum(a.value.low, b.value.low), np.maximum(a.value.high, b.value.high))
    return Variation(value, along)


def minimum(a: Variation, b: Variation) -> Variation:
    return -maximum(-a, -b)


def absolute(t: Variation) -> Variation:
    positive, negative = t.value.low >= 0, t.value.high <= 0
    along = {
        axis: (
            slope.where(positive, (-slope).where(negative, slope.hull(-slope))),
            bend.where(positive, (-bend).where(negative, Interval(-bend.magnitude, np.inf))),
        )
        for axis, (slope, bend) in t.along.items()
    }
    return Variation(abs(t.value), along)


def whole_power(t: Variation, exponent: int) -> Variation:
    def derivatives() -> Derivatives:
        factor, lower = intervals.exactly(exponent), intervals.exactly(exponent - 1)
        return (
            factor * intervals.whole_power(t.value, exponent - 1),
            factor * lower * intervals.whole_power(t.value, exponent - 2),
        )

    found = t.through(intervals.whole_power(t.value, exponent), derivatives)
    return found.broken(t.value.touches_zero) if exponent < 0 else found


def power(t: Variation, exponent: Interval) -> Variation:
    """A constant power. Above the first, it is continued by zero to negative bases."""

    def derivatives() -> Derivatives:
        lower = exponent - ONE
        second = exponent * lower * intervals.power(t.value, lower - ONE)
        second = second.where(t.value.low >= 0, second.hull(ZERO))
        return exponent * intervals.power(t.value, lower), second

    pole = (exponent.low <= 0) & (t.value.low <= 0)
    edge = (exponent.low <= 1) & (t.value.low < 0)
    return t.through(intervals.power(t.value, exponent), derivatives).broken(pole | edge)


def exp(t: Variation) -> Variation:
    value = intervals.exp(t.value)
    return t.through(value, lambda: (value, value))


def log(t: Variation) -> Variation:
    inverse = intervals.reciprocal(t.value)
    found = t.through(intervals.log(t.value), lambda: (inverse, -square(inverse)))
    return found.broken(t.value.low <= 0)


def sin(t: Variation) -> Variation:
    value = intervals.sin(t.value)
    return t.through(value, lambda: (intervals.cos(t.value), -value))


def cos(t: Variation) -> Variation:
    value = intervals.cos(t.value)
    return t.through(value, lambda: (-intervals.sin(t.value), -value))


def sinh(t: Variation) -> Variation:
    value = intervals.increasing(np.sinh, t.value)
    return t.through(value, lambda: (intervals.cosh(t.value), value))


def cosh(t: Variation) -> Variation:
    value = intervals.cosh(t.value)
    return t.through(value, lambda: (intervals.increasing(np.sinh, t.value), value))


def tanh(t: Variation) -> Variation:
    value = intervals.increasing(np.tanh, t.value).clipped(-1, 1)
    slope = intervals.whole_power(intervals.cosh(t.value), -2)
    return t.through(value, lambda: (slope, -TWO * value * slope))


def atan(t: Variation) -> Variation:
    slope = intervals.reciprocal(ONE + square(t.value))
    value = intervals.increasing(np.arctan, t.value)
    return t.through(value, lambda: (slope, -TWO * t.value * square(slope)))
