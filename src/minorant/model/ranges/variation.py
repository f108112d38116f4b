"""The range of a function on a box, with those of its first two derivatives along each axis.

This is forward differentiation in interval arithmetic. Second derivatives are meant as
distributions, so that the chain and product rules also hold at kinks (smooth the kink, and pass
to the limit). A convex kink makes the upper end of the curvature infinite, and a concave kink the
lower end. Where the function may jump or has a pole, both derivatives are the whole line. A NaN
in a derivative means that nothing is known.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from minorant.numerics.intervals import TWO, WHOLE, ZERO, Interval, square

#: A slope, and then a curvature if that is wanted.
Derivatives = tuple[Interval, ...]
FLAT = (ZERO, ZERO)


@dataclass(frozen=True, slots=True, eq=False)
class Variation:
    """`along` leaves out the axes on which the function does not depend, or that nobody wants."""

    value: Interval
    along: Mapping[int, Derivatives] = field(default_factory=dict)

    def __add__(self, other: "Variation") -> "Variation":
        along = {**self.along, **other.along}
        for axis in self.along.keys() & other.along.keys():
            along[axis] = tuple(map(Interval.__add__, self.along[axis], other.along[axis]))
        return Variation(self.value + other.value, along)

    def __neg__(self) -> "Variation":
        return self.mapped(Interval.__neg__)

    def __mul__(self, other: "Variation") -> "Variation":
        along = {}
        for axis in self.along.keys() | other.along.keys():
            parts = [
                [factor.value * derivative for derivative in varying.along[axis]]
                for factor, varying in ((self, other), (other, self))
                if axis in varying.along
            ]
            found = parts[0] if len(parts) == 1 else list(map(Interval.__add__, *parts))
            if len(parts) == 2 and len(found) == 2:
                found[1] += TWO * self.along[axis][0] * other.along[axis][0]
            along[axis] = tuple(found)
        return Variation(self.value * other.value, along)

    def mapped(self, linear: Callable[[Interval], Interval]) -> "Variation":
        along = {axis: tuple(map(linear, parts)) for axis, parts in self.along.items()}
        return Variation(linear(self.value), along)

    def through(self, value: Interval, derivatives: Iterator[Interval]) -> "Variation":
        """The chain rule, for an outer function with this range.

        Its first and second derivatives are drawn from the iterator only if they are needed.
        """
        if not self.along:
            return Variation(value)
        first, second, along = next(derivatives), None, {}
        for axis, (slope, *higher) in self.along.items():
            found = [first * slope]
            for curvature in higher:
                second = second or next(derivatives)
                outer = second * square(slope)
                found.append(outer if curvature is ZERO else outer + first * curvature)
            along[axis] = tuple(found)
        return Variation(value, along)

    def broken(self, where: Any, like: Iterable["Variation"] = ()) -> "Variation":
        """The same, but perhaps discontinuous on some boxes, also along the axes of `like`."""
        if not np.any(where):
            return self
        flat = {axis: FLAT[: len(parts)] for each in like for axis, parts in each.along.items()}
        along = {
            axis: tuple(WHOLE.where(where, part) for part in parts)
            for axis, parts in {**flat, **self.along}.items()
        }
        return Variation(self.value, along)

    def paired(
        self, other: "Variation", combine: Callable[[Interval, Interval], Interval]
    ) -> "Variation":
        along = {
            axis: tuple(map(combine, self.along.get(axis, FLAT), other.along.get(axis, FLAT)))
            for axis in self.along.keys() | other.along.keys()
        }
        return Variation(combine(self.value, other.value), along)
